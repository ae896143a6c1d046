"""Trains a small network by epochs to tell five noisy spirals apart. It knows nothing of woatune.

woatune run --space examples/train_network.yaml --minimize val_loss --prune --time-budget 60 \
    -- python examples/train_network.py
"""

import argparse
from itertools import pairwise

import numpy as np

N_CLASSES = 5

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--learning_rate", type=float, default=0.01)
parser.add_argument("--momentum", type=float, default=0.9)
parser.add_argument("--weight_decay", type=float, default=1e-4)
parser.add_argument("--width", type=int, default=64)
parser.add_argument("--depth", type=int, default=2)
parser.add_argument("--batch_size", type=int, default=64)
parser.add_argument("--epochs", type=int, default=27)
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()


def spirals(n_rows, rng):
    labels, radius = rng.integers(N_CLASSES, size=n_rows), rng.uniform(0.1, 1, n_rows)
    angle = 2 * np.pi * (labels / N_CLASSES + 2 * radius) + rng.normal(0, 0.25, n_rows)
    points = 2 * radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return points.astype(np.float32), labels


def forward(points):
    """What enters each layer, and the classes' probabilities."""
    inputs = [points]
    for weights, bias in layers[:-1]:
        inputs.append(np.maximum(inputs[-1] @ weights + bias, 0))
    logits = inputs[-1] @ layers[-1][0] + layers[-1][1]
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return inputs, odds / odds.sum(axis=1, keepdims=True)


def descend(points, labels, rate):
    inputs, error = forward(points)
    error[np.arange(len(labels)), labels] -= 1
    error /= len(labels)
    for layer, speeds, entering in reversed(list(zip(layers, velocities, inputs, strict=True))):
        slopes = entering.T @ error + args.weight_decay * layer[0], error.sum(axis=0)
        error = error @ layer[0].T * (entering > 0)
        for values, speed, slope in zip(layer, speeds, slopes, strict=True):
            speed *= args.momentum
            speed -= rate * slope
            values += speed


data_rng, rng = np.random.default_rng(0), np.random.default_rng(args.seed)
(X, y), (X_valid, y_valid) = spirals(6000, data_rng), spirals(3000, data_rng)
sizes = [2, *[args.width] * args.depth, N_CLASSES]
layers = [
    (rng.normal(0, (2 / n_in) ** 0.5, (n_in, n_out)).astype(np.float32), np.zeros(n_out, "f"))
    for n_in, n_out in pairwise(sizes)
]
velocities = [[np.zeros_like(values) for values in layer] for layer in layers]

with np.errstate(all="ignore"):  # a rate that is too high shows as a loss of nan
    for epoch in range(1, args.epochs + 1):
        rate = args.learning_rate * (1 - (epoch - 1) / args.epochs)
        for rows in np.array_split(rng.permutation(len(X)), len(X) // args.batch_size):
            descend(X[rows], y[rows], rate)
        chances = forward(X_valid)[1]
        loss = -np.log(chances[np.arange(len(y_valid)), y_valid] + 1e-9).mean()
        accuracy = (chances.argmax(axis=1) == y_valid).mean()
        print(f"epoch {epoch}/{args.epochs}  val_loss: {loss:.5f}  val_accuracy: {accuracy:.4f}")
