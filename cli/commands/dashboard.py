"""`aliquot dashboard`: every bench on a broker, in a browser."""

import argparse
import asyncio
import errno
import importlib.util
import signal
import socket
import sys
from pathlib import Path

from aliquot.certificates import LANGUAGES, check_logo, check_seal
from aliquot.cli.broker_flags import add_broker_flags, broker_of, config_of
from aliquot.cli.files import naming, read_bytes
from aliquot.clients.dashboard.access import Access
from aliquot.clients.session import Session
from aliquot.config.mqtt import is_loopback, read_password
from aliquot.config.settings import CertificateSettings
from aliquot.daemon.logs import LEVELS, configure_logs
from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown

MIN_PASSWORD_CHARS = 8


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument(
        "--port", metavar="N", type=int, default=8080, help="default: 8080; 0 takes a free one"
    )
    parser.add_argument(
        "--control-password-file",
        metavar="FILE",
        type=Path,
        help="the password that unlocks the controls; without it, a dashboard beyond loopback only shows",
    )
    parser.add_argument(
        "--allow-host",
        metavar="NAME",
        action="append",
        default=[],
        help="a further host name under which browsers reach it, such as a proxy's; may be repeated",
    )
    parser.add_argument(
        "--language", choices=LANGUAGES, help="of certificates (default: the config's, or en)"
    )
    parser.add_argument("--log-level", choices=LEVELS, default="info")
    add_broker_flags(
        parser, "take the broker and the certificates' logo, language and seal from this TOML file"
    )


def main(args: argparse.Namespace) -> int:
    if importlib.util.find_spec("nicegui") is None:
        raise InputError(
            "the dashboard is an extra, and it is not installed. In Aliquot's source folder, run: "
            f'{sys.executable} -m pip install ".[dashboard]"'
        )
    for number in (signal.SIGINT, signal.SIGTERM):  # until the server takes them over
        signal.signal(number, lambda *_: sys.exit(0))
    config = config_of(args)
    certificates = config.certificates if config else CertificateSettings()
    session, logo = Session(broker_of(args, config)), _logo(certificates.logo)
    if certificates.seal:
        check_seal(certificates.seal)
    password = _password(args.control_password_file)
    with _listen(args.host, args.port) as listener:
        from aliquot.clients.dashboard.server import ServerOptions, serve

        address, port = listener.getsockname()[:2]
        # A name of its own means that a proxy brings other computers here.
        exposed = not is_loopback(address) or bool(args.allow_host)
        names = _names(args.allow_host, args.host if exposed else None)
        options = ServerOptions(
            Access(password, exposed), names, logo, args.language or certificates.language, certificates.seal
        )

        def ready() -> None:
            host = socket.gethostname() if address in ("0.0.0.0", "::") else address
            note = " (view only: there is no --control-password-file)" if exposed and not password else ""
            print(
                f"The dashboard is at http://{f'[{host}]' if ':' in host else host}:{port}{note}", flush=True
            )

        configure_logs(args.log_level)
        with session:
            asyncio.run(serve(session, listener, options, ready))
    return 0


def _logo(path: Path | None) -> bytes | None:
    if path is None:
        return None
    logo = read_bytes(str(path))
    with naming(str(path)):
        check_logo(logo)
    return logo


def _password(path: Path | None) -> str | None:
    password = None if path is None else read_password(path)
    if password is not None and (len(password) < MIN_PASSWORD_CHARS or not password.isprintable()):
        raise InputError(
            f"the password in {path} must be one line of {MIN_PASSWORD_CHARS} characters or more."
        )
    return password


def _names(allowed: list[str], host: str | None) -> tuple[str, ...]:
    from aliquot.clients.dashboard.origin_guard import is_host_name

    for name in allowed:
        if not is_host_name(name):
            raise InputError(f"--allow-host {shown(name)}: give a name alone, such as bench.example.org.")
    own = socket.gethostname()
    return () if host is None else (*allowed, host, own, f"{own.partition('.')[0]}.local")


def _listen(host: str, port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"--port {port}: give a number from 0 to 65535.")
    if not host:
        raise InputError("--host is empty. Give an address, or 0.0.0.0 for all of this computer's.")
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError, ValueError) as error:
        if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES):
            raise InputError(f"port {port} is taken or not allowed. Choose another with --port.") from None
        raise InputError(
            f"cannot listen on {shown(host)}. Give --host an address of this computer, or 0.0.0.0 for all."
        ) from None
