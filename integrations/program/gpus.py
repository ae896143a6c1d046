"""The devices that `--gpus` names."""

from __future__ import annotations

import os
import re
import subprocess

VARIABLE = "CUDA_VISIBLE_DEVICES"

_DEVICE = re.compile(r"\d+|(GPU|MIG)-[\w/-]+")
_LISTING_SECONDS = 30  # a driver that was not loaded yet takes several


def read_gpus(text: str) -> list[str]:
    if text.strip() == "all":
        if not (visible := _visible()):
            raise ValueError(
                f"--gpus all found no GPU, in {VARIABLE} or through nvidia-smi. "
                "Name the devices, as in --gpus 0,1."
            )
        return visible
    devices = [each.strip() for each in text.split(",")]
    if not all(map(_DEVICE.fullmatch, devices)) or len(set(devices)) < len(devices):
        raise ValueError(f"--gpus needs distinct devices such as 0,1, or all; got {text!r}.")
    return devices


def _visible() -> list[str]:
    if VARIABLE in os.environ:  # as a scheduler sets it; empty or -1 hides them all
        named = (each.strip() for each in os.environ[VARIABLE].split(","))
        return [each for each in named if _DEVICE.fullmatch(each)]
    try:
        listing = subprocess.run(
            ["nvidia-smi", "--query-gpu=index", "--format=csv,noheader"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_LISTING_SECONDS,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return []
    return re.findall(r"^(?:GPU )?(\d+)\b", listing.stdout, re.MULTILINE)
