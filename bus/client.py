"""Creates a paho client from the settings, and explains its failures with a remedy."""

import contextlib
import socket
import ssl
from typing import TYPE_CHECKING, Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from aliquot.config.mqtt import Address, MqttSettings
from aliquot.metrology.errors import InputError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

CONNECT_TIMEOUT_S = 3.0
NOT_AUTHORIZED = "Not authorized"
PACKET_TOO_LARGE = "Packet too large"
LOGIN_REFUSALS = NOT_AUTHORIZED, "Bad user name or password"

_OTHER_HOST = "is for another host name. Use a name in the URL that the certificate lists."
_UNVERIFIED = {  # by OpenSSL's X509_V_ERR codes
    9: "is not valid yet. Check this computer's date.",
    10: "has expired. Renew it, or check this computer's date.",
    62: _OTHER_HOST,
    64: _OTHER_HOST,
}
_MALFORMED = range(80, 94)  # checked only with VERIFY_X509_STRICT, the default since Python 3.13
_ALERTS = {  # RFC 8446, 6.2
    "CERTIFICATE_REQUIRED": "the broker wants a client certificate. Set cert_file and key_file.",
    "CERTIFICATE_EXPIRED": "the client certificate has expired. Renew cert_file, or check the broker's date.",
    "UNKNOWN_CA": "the broker does not trust the client certificate. Have cert_file signed by its CA.",
    "HANDSHAKE_FAILURE": "the broker wants a client certificate, or other ciphers. Check cert_file.",
}


class _Client(Client):
    def _packet_queue(self, command: int, packet: Any, *others: Any, **named: Any) -> MQTTErrorCode:
        # paho slices off the unsent part for each write, which for a large message copies it each time.
        view: Any = memoryview(packet)
        return super()._packet_queue(command, view, *others, **named)


def new_client(
    settings: MqttSettings, address: Address, client_id: str = "", *, mqtt_5: bool = False
) -> Client:
    """Not yet connected. Its session is clean, so that no old request is kept for it."""
    # With reconnect_on_failure, paho would itself connect again, blocking, to try MQTT 3.1.
    client = _Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        protocol=MQTTv5 if mqtt_5 else MQTTv311,
        reconnect_on_failure=False,
    )
    client.connect_timeout = CONNECT_TIMEOUT_S
    client.on_socket_open = _no_delay
    if settings.username:
        client.username_pw_set(settings.username, settings.password())
    if address.tls:
        client.tls_set_context(_tls_context(settings))
    return client


def _no_delay(_client: Client, _data: object, link: object) -> None:
    # With Nagle's algorithm, each QoS 1 request and its answer would wait 40 ms.
    if isinstance(link, socket.socket):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class _NoTlsError(OSError):
    """The other side answered the handshake with something else, or not at all."""


class _TlsSocket(ssl.SSLSocket):
    def send(self, data: "ReadableBuffer", flags: int = 0) -> int:
        try:
            return super().send(data, flags)
        except (ConnectionError, ssl.SSLEOFError):
            # TLS 1.3 refuses a client certificate after the handshake. The alert is still there to read.
            with contextlib.suppress(ssl.SSLWantReadError):
                self.recv(1)
            raise

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError as error:
            self.close()  # paho would leave it open
            if isinstance(error, ssl.SSLCertVerificationError) or "ALERT" in str(error):
                raise
            raise _NoTlsError from error


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"ca_file {settings.ca_file}: {error}. Give a CA certificate in PEM form.") from None
    context.sslsocket_class = _TlsSocket
    if settings.cert_file:
        try:
            # The empty password keeps OpenSSL from asking the terminal for an encrypted key's.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            raise InputError(
                f"cert_file {settings.cert_file}: {error}. "
                "Give a PEM certificate and its unencrypted key, readable by this user."
            ) from None
    return context


def why_unreachable(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _MALFORMED:
            return (
                f"the broker's certificate or its CA's breaks RFC 5280 ({error.verify_message}), "
                "which Python 3.13 and later refuse. Issue it anew, as docs/brokers.md shows."
            )
        untrusted = f"is not trusted ({error.verify_message}). Set ca_file to the CA that signed it."
        return f"the broker's certificate {_UNVERIFIED.get(error.verify_code, untrusted)}"
    if isinstance(error, _NoTlsError):
        return "this port does not answer in TLS. Use the broker's TLS port (often 8883), or mqtt://."
    if isinstance(error, ssl.SSLError):
        return why_tls_failed(str(error))
    if isinstance(error, socket.gaierror):
        return "the broker's name is not known. Check the URL and the network."
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there. Start the broker, or check the URL's port."
    return f"{error.strerror or error}. Check the URL, the network and the broker."


def why_tls_failed(text: str) -> str:
    if named := next((reason for alert, reason in _ALERTS.items() if alert in text), None):
        return named
    if "CERTIFICATE" in text or "DECRYPT_ERROR" in text:
        return f"the broker refused the client certificate ({text}). Check cert_file and key_file."
    return f"TLS failed ({text}). Check that this port speaks TLS, and whether it wants a client certificate."


def why_unanswered(address: Address) -> str:
    doubt = "wants a client certificate" if address.tls else "wants TLS (mqtts://)"
    return f"something listens there, but gives no MQTT answer. Check the port, and whether it {doubt}."


def why_refused(reason: ReasonCode) -> str:
    if reason in LOGIN_REFUSALS:
        return "the broker refused the user name or password. Check username and the password's file."
    return f"the broker refused the connection ({reason}). See its log."
