"""`aliquot asyncapi`."""

import argparse
import json

from aliquot.protocols.mqtt.asyncapi import describe


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It prints JSON. To keep it: aliquot asyncapi > asyncapi.json"


def main(args: argparse.Namespace) -> int:
    print(json.dumps(describe(), indent=1))
    return 0
