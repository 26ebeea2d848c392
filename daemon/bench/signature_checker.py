"""The process that `BenchKey` starts. It reads one job as JSON, and prints the answer."""

import json
import sys
from typing import Any

from aliquot.protocols.signature_checks import bench_key_of, decrypt, is_signed


def answer(job: dict[str, Any]) -> dict[str, Any]:
    secret = bytes.fromhex(job["secret"])
    if "encrypted" not in job:
        return {"bench_key": bench_key_of(secret)}
    if (signatures := decrypt(job["encrypted"], secret)) is None:
        return {"readable": False}
    holds = len(signatures) == len(job["statements"]) and all(
        is_signed(bytes.fromhex(statement), signature, job["public_key"])
        for statement, signature in zip(job["statements"], signatures, strict=True)
    )
    return {"readable": True, "signatures": [each.hex() for each in signatures] if holds else None}


if __name__ == "__main__":
    json.dump(answer(json.load(sys.stdin)), sys.stdout)
