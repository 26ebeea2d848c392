"""The settings of one client of the broker, and the instructions for installing them."""

from aliquot.bus.mosquitto.setup import BrokerSetup

SETTINGS_FILE = "mqtt.toml"


def client_files(setup: BrokerSetup, user: str, password: str) -> dict[str, str]:
    """The text of each file by its name, apart from the certificates and the password."""
    home, telegraf_home = f"/etc/aliquot/{user}", f"/etc/telegraf/{user}"
    install = f"  sudo install -D -m 640 -g aliquot -t {home} *\n"
    files = {
        SETTINGS_FILE: f"""\
[mqtt]
url = "mqtts://{setup.address}"
username = "{user}"
password_file = "password"
ca_file = "ca.pem"
cert_file = "client.pem"
key_file = "client.key"
"""
    }
    steps = [f"The login of {user}. Copy this folder to its computer, and keep it from others.\n"]
    if user in setup.benches:
        steps.append(
            f'For the bench with the id "{user}", in this folder:\n{install}'
            "Then add this to its config, and restart it:\n"
            f'  [mqtt]\n  settings_file = "{home}/{SETTINGS_FILE}"\n'
        )
    if user in setup.rigs:
        steps.append(f'For a robot\'s script:\n  Rig("path/to/{user}/{SETTINGS_FILE}", "BENCH")\n')
    if user in setup.rigs or user in setup.viewers:
        files["dashboard.conf"] = f'[Service]\nEnvironment="BROKER_FLAGS=--mqtt {home}/{SETTINGS_FILE}"\n'
        steps.append(
            f"In a terminal:\n  aliquot watch --mqtt {SETTINGS_FILE}\n\n"
            f"For the dashboard's service, in this folder:\n{install}"
            "  sudo install -D -m 644 -t /etc/systemd/system/aliquot-dashboard.service.d dashboard.conf\n"
            "  sudo systemctl daemon-reload\n  sudo systemctl restart aliquot-dashboard\n"
        )
    if user in setup.viewers:
        files["telegraf.env"] = f"""\
ALIQUOT_BROKER=ssl://{setup.address}
ALIQUOT_USERNAME={user}
ALIQUOT_PASSWORD={password}
ALIQUOT_CA={telegraf_home}/ca.pem
ALIQUOT_CERT={telegraf_home}/client.pem
ALIQUOT_KEY={telegraf_home}/client.key
"""
        files["telegraf-service.conf"] = f"[Service]\nEnvironmentFile={telegraf_home}/telegraf.env\n"
        steps.append(
            "For Telegraf with Aliquot's telegraf.conf, in this folder:\n"
            f"  sudo install -D -m 640 -g telegraf -t {telegraf_home} *\n"
            "  sudo install -D -m 644 -t /etc/systemd/system/telegraf.service.d telegraf-service.conf\n"
            "  sudo systemctl daemon-reload\n  sudo systemctl restart telegraf\n"
        )
    steps.append(
        f"Any other program needs: TLS to {setup.address}, the user name {user}, the password in the file\n"
        "`password`, the CA ca.pem, the client certificate client.pem and its key client.key.\n"
    )
    return files | {"README.txt": "\n".join(steps)}
