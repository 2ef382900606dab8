"""TLS, client certificates and passwords, against a mosquitto that demands them."""

import asyncio
import json
import shutil
import ssl
import subprocess
from contextlib import ExitStack

import pytest

from dsp import InputError
from sinks.publish import mqtt
from streamer.address import MqttAddress
from streamer.broker_access import MqttAccess
from streamer.mqtt import connection as mqtt_connection
from streamer.mqtt import faults as mqtt_faults
from streamer.mqtt.connection import connect
from streamer.mqtt.faults import Fault, check_access, explain
from tests.sinks.items import fed_by, until

HOST = "127.0.0.1"
PASSWORD = "sésame 4711"
KEY_PASSWORD = "unlock-0815"
GOOD = {
    "username": "nurse",
    "password_file": "password",
    "ca_file": "ca.crt",
    "cert_file": "client.crt",
    "key_file": "client.key",
}
OPENSSL_CONFIG = f"""\
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:true
keyUsage = keyCertSign
subjectKeyIdentifier = hash
[leaf]
subjectAltName = IP:{HOST}
authorityKeyIdentifier = keyid
"""


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A folder of certificates, keys and passwords."""
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("openssl or mosquitto is not installed")
    folder = tmp_path_factory.mktemp("keys")

    def run(command, *more):
        subprocess.run([*command.split(), *more], cwd=folder, check=True, capture_output=True)

    def issue(name, authority=None):
        run(f"openssl ecparam -name prime256v1 -genkey -noout -out {name}.key")
        request = f"openssl req -new -config openssl.cnf -key {name}.key -subj /CN={name}"
        if authority is None:
            run(f"{request} -x509 -extensions authority -out {name}.crt")
            return
        run(f"{request} -out {name}.csr")
        run(
            f"openssl x509 -req -in {name}.csr -CA {authority}.crt -CAkey {authority}.key "
            f"-CAcreateserial -extfile openssl.cnf -extensions leaf -out {name}.crt"
        )

    (folder / "openssl.cnf").write_text(OPENSSL_CONFIG)
    issue("ca")
    issue("other-ca")
    issue("broker", "ca")
    issue("client", "ca")
    issue("stranger", "other-ca")
    run(f"openssl pkey -in client.key -aes128 -passout pass:{KEY_PASSWORD} -out locked.key")
    run("mosquitto_passwd -c -b users nurse", PASSWORD)
    pair = [(folder / name).read_text() for name in ("client.crt", "client.key")]
    (folder / "both.pem").write_text("".join(pair))
    (folder / "password").write_bytes(f"{PASSWORD}\r\n".encode())
    (folder / "wrong").write_text(f"not {PASSWORD}\n")
    (folder / "empty").touch()
    return folder


@pytest.fixture(scope="module")
def ports(keys, make_mosquitto):
    """Brokers that all demand a password, and with TLS a client certificate too."""
    login = f"allow_anonymous false\npassword_file {keys}/users"
    tls = (
        f"cafile {keys}/ca.crt\ncertfile {keys}/broker.crt\nkeyfile {keys}/broker.key\n"
        f"require_certificate true\n{login}"
    )
    with ExitStack() as running:
        yield {
            kind: running.enter_context(make_mosquitto(settings)).port
            for kind, settings in {"plain": login, "tls": tls}.items()
        }


@pytest.fixture(autouse=True)
def _no_warning_given_yet():
    mqtt_faults._warn_once.cache_clear()


def access(keys, **changes):
    fields = GOOD | changes
    files = {name: str(keys / file) for name, file in fields.items() if file and "_file" in name}
    return MqttAccess(**fields | files)


def options(keys, **changes):
    given = access(keys, **changes)
    return [f"--{name.replace('_', '-')}={getattr(given, name)}" for name in GOOD]


async def reason(address):
    """Why the broker cannot be used, or None if it can."""
    try:
        async with connect(address) as client:
            await client.publish("probe", b"", qos=1)
    except Fault as error:
        return explain(address, error)
    return None


@pytest.mark.parametrize(
    ("changes", "cause", "option"),
    [
        ({"password_file": "wrong"}, "refused the user name or password", "--password-file"),
        ({"username": None, "password_file": None}, "demands a login", "--username"),
        ({"ca_file": None}, "not trusted", "--ca-file"),
        ({"ca_file": "other-ca.crt"}, "not trusted", "--ca-file"),
        ({"cert_file": None, "key_file": None}, "demand a client certificate", "--cert-file"),
        ({"cert_file": "stranger.crt", "key_file": "stranger.key"}, "refuse the", "--cert-file"),
    ],
)
async def test_each_refusal_has_its_reason_and_names_the_option(
    keys, ports, changes, cause, option
):
    said = await reason(MqttAddress(HOST, ports["tls"], tls=True, access=access(keys, **changes)))
    assert cause in said
    assert option in said
    assert PASSWORD not in said


async def test_the_host_name_is_verified_unless_insecure_which_warns_once(keys, ports, caplog):
    said = await reason(MqttAddress("localhost", ports["tls"], tls=True, access=access(keys)))
    assert "not for the host name localhost" in said
    assert not caplog.messages
    careless = access(keys, ca_file=None, insecure=True)
    for _ in range(2):
        assert not await reason(MqttAddress("localhost", ports["tls"], tls=True, access=careless))
    assert [message.partition(":")[0] for message in caplog.messages] == ["--insecure"]


async def test_the_wrong_scheme_for_the_port_names_the_right_one(keys, ports):
    said = await reason(MqttAddress(HOST, ports["plain"], tls=True, access=access(keys)))
    assert said.endswith("write mqtt://")
    assert (await reason(MqttAddress(HOST, ports["tls"]))).endswith("write mqtts://")


async def test_a_port_that_never_answers_tls_may_be_plain(own_mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt_connection, "TIMEOUT_S", 0.5)
    own_mosquitto.freeze()
    assert (await reason(MqttAddress(HOST, own_mosquitto.port, tls=True))).endswith("write mqtt://")


async def test_tls_options_on_a_plain_address_warn_once(keys, ports, caplog):
    for _ in range(2):
        assert await reason(MqttAddress(HOST, ports["plain"], access=access(keys))) is None
    [warning] = caplog.messages
    assert "is not encrypted, in spite of --ca-file" in warning


@pytest.mark.parametrize(
    "changes", [{"key_file": "locked.key"}, {"cert_file": "both.pem", "key_file": None}]
)
async def test_secrets_come_from_the_environment_too(keys, ports, changes, monkeypatch):
    monkeypatch.setenv("FWAVE_MQTT_USERNAME", "nurse")
    monkeypatch.setenv("FWAVE_MQTT_PASSWORD", PASSWORD)
    monkeypatch.setenv("FWAVE_MQTT_KEY_PASSWORD", KEY_PASSWORD)
    given = access(keys, username=None, password_file=None, **changes)
    assert await reason(MqttAddress(HOST, ports["tls"], tls=True, access=given)) is None
    assert given.tls_context() is given.tls_context()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"password_file": PASSWORD}, "cannot read the --password-file"),
        ({"password_file": "empty"}, "--password-file has no password"),
        ({"username": None}, "give --username"),
        ({"username": "nurse\udcff"}, "check --username"),
        ({"ca_file": "absent"}, "cannot read --ca-file"),
        ({"ca_file": "password"}, "--ca-file .* holds no certificate"),
        ({"cert_file": "empty"}, "--cert-file .* holds no certificate"),
        ({"cert_file": None}, "give --cert-file too"),
        ({"key_file": "."}, "cannot read --key-file"),
        ({"key_file": None}, "holds no private key"),
        ({"key_file": "stranger.key"}, "is not the key of"),
        ({"key_file": "locked.key"}, "is encrypted; put its password in FWAVE_MQTT_KEY_PASSWORD"),
    ],
)
def test_a_bad_file_is_refused_without_showing_a_secret(keys, changes, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        check_access(MqttAddress(HOST, tls=True, access=access(keys, **changes)))
    assert PASSWORD not in str(refusal.value)


def test_a_wrong_key_password_is_refused(keys, monkeypatch):
    monkeypatch.setenv("FWAVE_MQTT_KEY_PASSWORD", "guess")
    with pytest.raises(InputError, match="does not unlock"):
        access(keys, key_file="locked.key").tls_context()


def test_bad_access_ends_each_command_with_one_line(keys, recording, free_port, start, tmp_path):
    url, out = f"mqtts://{HOST}:{free_port}/bed1/ecg", tmp_path / "out"
    config = tmp_path / "fwave.toml"
    config.write_text(f'version = 1\n[mqtt]\npassword = "{PASSWORD}"\n', encoding="utf-8")
    processes = {
        "--ca-file": start("monitor", url, "--out", out, *options(keys, ca_file="absent")),
        "encrypted": start("replay", recording, "--to", url, *options(keys, key_file="locked.key")),
        "password_file": start("monitor", recording, "--publish", url, "--config", config),
    }
    for cause, process in processes.items():
        output, errors = process.communicate()
        assert (process.returncode, output, errors.count("\n")) == (2, "", 1)
        assert cause in errors
        assert PASSWORD not in errors
    assert not list(out.glob("*"))


async def test_replay_monitor_and_publish_work_over_tls_and_keep_the_password(
    keys, ports, recording, start, tmp_path
):
    url = f"mqtts://{HOST}:{ports['tls']}/secured"
    config = keys / "fwave.toml"  # its files are named from beside it
    config.write_text("version = 1\n[mqtt]\n" + "".join(f'{k} = "{v}"\n' for k, v in GOOD.items()))
    address = MqttAddress(HOST, ports["tls"], tls=True, access=access(keys))
    heard = asyncio.Queue()
    async with asyncio.timeout(100), connect(address, on_message=heard.put_nowait) as subscriber:
        await subscriber.subscribe("secured/bed1/metrics", qos=1)
        outputs = "--publish", url, "--out", tmp_path, "--duration", 5
        monitor = start("monitor", f"{url}/bed1/ecg", *outputs, "--config", config)
        start("replay", recording, "--to", f"{url}/bed1/ecg", "--speed=5", "--loop", *options(keys))
        published = [(await heard.get()).payload for _ in range(5)]
    assert [json.loads(message)["t"] for message in published] == [1, 2, 3, 4, 5]
    shown = "".join(monitor.communicate()).encode()
    assert monitor.returncode == 0
    written = [path.read_bytes() for path in tmp_path.iterdir()]
    assert written
    assert not any(PASSWORD.encode() in text for text in (shown, *published, *written))


async def test_a_refused_login_is_tried_again_until_it_works(keys, ports, monkeypatch, caplog):
    monkeypatch.setattr(mqtt, "RETRY_S", 0.02)
    monkeypatch.setenv("FWAVE_MQTT_PASSWORD", "wrong")
    given = access(keys, password_file=None)
    sink = mqtt.MqttSink(MqttAddress(HOST, ports["tls"], tls=True, access=given), "bed1")
    queue = asyncio.Queue()
    with caplog.at_level("INFO"):
        task = asyncio.create_task(sink.run(fed_by(queue)))
        await until(lambda: "refused the user name or password" in caplog.text)
        monkeypatch.setenv("FWAVE_MQTT_PASSWORD", PASSWORD)
        await until(lambda: "publishing to" in caplog.text)
    queue.put_nowait(None)
    await task


async def test_an_authority_without_key_usage_is_trusted_under_strict_defaults(
    keys, make_mosquitto, tmp_path, monkeypatch
):
    def strict_context(**given):  # as Python 3.13 makes it
        context = default_context(**given)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    default_context = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    (tmp_path / "plain.cnf").write_text(OPENSSL_CONFIG.replace("keyUsage = keyCertSign\n", ""))
    command = f"openssl req -new -x509 -config plain.cnf -extensions authority -key {keys}/ca.key"
    arguments = [*command.split(), "-subj", "/CN=ca", "-out", "ca.crt"]
    await asyncio.to_thread(subprocess.run, arguments, cwd=tmp_path, check=True)
    settings = f"allow_anonymous true\ncertfile {keys}/broker.crt\nkeyfile {keys}/broker.key"

    async def reach(host, ca_file):
        given = MqttAccess(ca_file=str(ca_file))
        async with connect(MqttAddress(host, broker.port, tls=True, access=given)):
            pass

    with make_mosquitto(settings) as broker:
        await reach(HOST, tmp_path / "ca.crt")
        with pytest.raises(Fault, match="not for the host name"):
            await reach("localhost", tmp_path / "ca.crt")
        with pytest.raises(Fault, match="not trusted"):
            await reach(HOST, keys / "other-ca.crt")
