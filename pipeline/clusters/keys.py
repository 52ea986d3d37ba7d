"""A run's TLS key, which shuts out other users, and how the same user's processes find it."""

import datetime
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from distributed import Security

_END_OF_CERTIFICATE = "-----END CERTIFICATE-----\n"


def new_key() -> str:
    """A self-signed certificate and its private key, as PEM.

    `Security.temporary` searches for an RSA key, whereas one on an elliptic curve is made at once.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "signcem")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - datetime.timedelta(days=1),  # a node's clock may be behind
        not_valid_after=now + datetime.timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (certificate.public_bytes(pem) + secret).decode()


def security_of(key: str | None) -> Security | None:
    """Dask's settings under which only the holders of `key` can talk to each other."""
    if key is None:
        return None
    certificate, end, secret = key.partition(_END_OF_CERTIFICATE)
    settings = {"tls_ca_file": certificate + end}
    for role in ("client", "scheduler", "worker"):
        settings |= {f"tls_{role}_cert": certificate + end, f"tls_{role}_key": secret}
    return Security(require_encryption=True, **settings)


@contextmanager
def kept_for_user(key: str | None, port: int) -> Iterator[None]:
    """Keep a local scheduler's key, for the block, in a file that only this user can read."""
    if key is None:
        yield
        return
    handle, path = tempfile.mkstemp(".pem", f"signcem-{port}-{os.getpid()}-")
    try:
        with os.fdopen(handle, "w", encoding="ascii") as file:
            file.write(key)
        yield
    finally:
        Path(path).unlink(missing_ok=True)


def find_key(port: int) -> str | None:
    """The key of the local scheduler on `port`, if a running process of this user keeps one."""
    for path in Path(tempfile.gettempdir()).glob(f"signcem-{port}-*-*.pem"):
        with suppress(OSError, ValueError):
            is_ours = os.name == "nt" or path.lstat().st_uid == os.getuid()
            if is_ours and psutil.pid_exists(int(path.name.split("-")[2])):
                return path.read_text("ascii")
    return None
