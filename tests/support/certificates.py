"""Certificates for a broker on loopback."""

import trustme


def tls_files(folder, authority=None):
    """The keywords that give a `Broker` TLS."""
    authority = authority or trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    paths = {name: folder / f"{name}.pem" for name in ("certificate", "key", "ca")}
    issued.cert_chain_pems[0].write_to_path(paths["certificate"])
    issued.private_key_pem.write_to_path(paths["key"])
    authority.cert_pem.write_to_path(paths["ca"])
    return paths
