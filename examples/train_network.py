"""Trains a small network by epochs, on Friedman's regression problem. It knows nothing of woatune.

woatune run --space examples/train_network.yaml --minimize val_loss --prune --time-budget 60 \
    -- python examples/train_network.py
"""

import argparse
from itertools import pairwise

import numpy as np

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--learning_rate", type=float, default=0.001)
parser.add_argument("--momentum", type=float, default=0.9)
parser.add_argument("--weight_decay", type=float, default=1e-4)
parser.add_argument("--width", type=int, default=64)
parser.add_argument("--depth", type=int, default=2)
parser.add_argument("--batch_size", type=int, default=64)
parser.add_argument("--epochs", type=int, default=27)
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()


def friedman(n_rows, rng):
    """Five of the ten inputs matter. Inputs and target are roughly standardised."""
    x = rng.random((10, n_rows))
    y = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    y += rng.normal(0, 0.1, n_rows)
    return (3.5 * (x.T - 0.5)).astype("float32"), ((y[:, None] - 14) / 5).astype("float32")


def forward(rows):
    """What enters each layer, and the predictions."""
    inputs = [rows]
    for weights, bias in layers[:-1]:
        inputs.append(np.maximum(inputs[-1] @ weights + bias, 0))
    return inputs, inputs[-1] @ layers[-1][0] + layers[-1][1]


def descend(rows, targets, rate, step):
    """One step of Adam on the squared error."""
    inputs, predicted = forward(rows)
    error = 2 * (predicted - targets) / len(rows)
    rate *= (1 - 0.999**step) ** 0.5 / (1 - args.momentum**step)
    for layer, averages, entering in reversed(list(zip(layers, moments, inputs, strict=True))):
        slopes = entering.T @ error + args.weight_decay * layer[0], error.sum(axis=0)
        error = error @ layer[0].T * (entering > 0)
        for values, (mean, square), slope in zip(layer, averages, slopes, strict=True):
            slope += 1e-12  # or a dead unit's numbers become subnormal, which is very slow
            mean += (1 - args.momentum) * (slope - mean)
            square += 0.001 * (slope * slope - square)
            values -= rate * mean / (np.sqrt(square) + 1e-8)


data_rng, rng = np.random.default_rng(0), np.random.default_rng(args.seed)
(X, y), (X_valid, y_valid) = friedman(10_000, data_rng), friedman(3000, data_rng)
layers = [
    (rng.normal(0, n_in**-0.5, (n_in, n_out)).astype("float32"), np.zeros(n_out, "float32"))
    for n_in, n_out in pairwise([X.shape[1], *[args.width] * args.depth, 1])
]
moments = [[np.zeros((2, *values.shape), "float32") for values in layer] for layer in layers]

step = 0
for epoch in range(1, args.epochs + 1):
    rate = args.learning_rate * (1 - (epoch - 1) / args.epochs)
    for batch in np.array_split(rng.permutation(len(X)), len(X) // args.batch_size):
        descend(X[batch], y[batch], rate, step := step + 1)
    loss = np.mean((forward(X_valid)[1] - y_valid) ** 2)
    print(f"epoch {epoch}/{args.epochs}  val_loss: {loss:.6f}")
