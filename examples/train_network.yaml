learning_rate: {type: float, low: 1e-5, high: 0.1, log: true}
momentum: {type: float, low: 0, high: 0.99}
weight_decay: {type: float, low: 1e-7, high: 0.1, log: true}
width: {type: int, low: 8, high: 128, log: true}
depth: {type: int, low: 1, high: 4}
batch_size: {type: int, low: 32, high: 512, log: true}
