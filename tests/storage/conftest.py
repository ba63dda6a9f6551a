import pytest

import jaxgp as jg


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """`jaxgp.load` for the bytes of a file."""
    path = tmp_path_factory.mktemp("bytes") / "file"

    def of_bytes(content):
        path.write_bytes(content)
        return jg.load(path)

    return of_bytes
