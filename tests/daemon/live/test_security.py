import json
import subprocess

import pytest
import trustme

from tests.support.processes import Daemon, free_port
from tests.support.site import await_length, send

PASSWORD = "correct horse"


@pytest.fixture
def guarded(mosquitto, tmp_path):
    """A broker that wants a password everywhere, and a client certificate on its TLS ports."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "stranger.pem")
    for name, subject in (("server", "127.0.0.1"), ("client", "gappy.example")):
        authority.issue_cert(subject).private_key_and_cert_chain_pem.write_to_path(
            tmp_path / f"{name}.pem"
        )
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", tmp_path / "users", "gappy", PASSWORD], check=True
    )
    (tmp_path / "password.txt").write_text(f"{PASSWORD}\r\n")
    server = tmp_path / "server.pem"
    tls = f"cafile {tmp_path / 'ca.pem'}\ncertfile {server}\nkeyfile {server}"
    tls += "\nrequire_certificate true"
    kinds = {"mqtts": tls, "ws": "protocol websockets", "wss": f"protocol websockets\n{tls}"}
    ports = {scheme: free_port() for scheme in kinds}
    listeners = [f"listener {ports[s]} 127.0.0.1\nsocket_domain ipv4\n{kinds[s]}" for s in kinds]
    broker = mosquitto("\n".join([f"password_file {tmp_path / 'users'}", *listeners])).start()
    return {"mqtt": broker.url} | {s: f"{s}://127.0.0.1:{port}" for s, port in ports.items()}


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
def test_frames_arrive_over_each_transport_and_no_password_is_logged(site, guarded, scheme):
    settings = {"username": "gappy", "password_env": "SECRET"}
    if scheme != "ws":
        settings |= {"ca_file": "ca.pem", "cert_file": "client.pem"}
    with Daemon(site.config(guarded[scheme], settings), env={"SECRET": PASSWORD}).ready() as daemon:
        send(
            guarded["mqtt"],
            site.payloads(600),
            username="gappy",
            password_file=site.folder / "password.txt",
        )
        await_length(site.store, 600)
        assert daemon.stop() == 0
    assert PASSWORD not in json.dumps([daemon.events, daemon.other_lines])


@pytest.mark.parametrize(
    ("scheme", "settings", "said"),
    [
        ("mqtt", {"username": "gappy"}, "check username, password"),
        ("mqtts", {"ca_file": "stranger.pem"}, "certificate verify failed"),
    ],
)
def test_a_refusal_is_logged_with_its_cause(site, guarded, scheme, settings, said):
    with Daemon(site.config(guarded[scheme], settings)) as daemon:
        assert said in daemon.event("broker unavailable")["reason"]


def test_missing_credentials_are_named_before_connecting(cli, site):
    for url, settings, said in [
        ("mqtt://127.0.0.1:1", {"username": "u", "password_env": "UNSET_HERE"}, "UNSET_HERE"),
        ("mqtts://127.0.0.1:1", {"ca_file": "absent.pem"}, "absent.pem"),
    ]:
        assert said in cli("run", "--config", site.config(url, settings), code=2).err
