"""A real server behind mutual TLS and a token, with certificates made for the occasion."""

import ipaddress
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.servers import Server

TOKEN = "a-token-for-these-tests"


def certify(folder, name, authority=None):
    """Writes NAME.pem and NAME.key. With no `authority`, it is one."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer, signer = authority or (subject, key)
    now, day = datetime.now(UTC), timedelta(days=1)
    hosts = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
    certificate = (
        x509.CertificateBuilder(
            issuer, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        .add_extension(x509.BasicConstraints(ca=not authority, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        .sign(signer, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / f"{name}.key").write_bytes(secret)
    return subject, key


@contextmanager
def guarded_server(folder):
    """Its `credentials` are the keywords with which a Client gets in."""
    authority = certify(folder, "ca")
    certify(folder, "other-ca")
    for name in ("server", "caller"):
        certify(folder, name, authority)
    tls = ["--tls-cert", folder / "server.pem", "--tls-key", folder / "server.key"]
    tokens = {"STOPEPLAN_TOKENS": f"planners {TOKEN}"}
    with Server(folder, *tls, "--tls-client-ca", folder / "ca.pem", env=tokens) as server:
        files = {"tls_ca": "ca.pem", "client_cert": "caller.pem", "client_key": "caller.key"}
        server.credentials = {"token": TOKEN} | {key: str(folder / name) for key, name in files.items()}
        yield server
