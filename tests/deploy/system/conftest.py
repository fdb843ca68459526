import os
import shutil
import sys

import pytest

from tests.deploy.checkout import ROOT, run
from tests.deploy.system import podman as private


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """A repository of the working tree as it is now, after `make wheels`."""
    folder = tmp_path_factory.mktemp("source") / "a clone"
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in filter(lambda name: (ROOT / name).is_file(), names.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    author = "-c", "user.name=test", "-c", "user.email=test@localhost"
    for command in (["init"], ["add", "."], [*author, "commit", "--message=All"]):
        run("git", *command, cwd=folder)
    run(
        "make",
        "wheels",
        f"PYTHON={sys.executable}",
        cwd=folder,
        env=os.environ | {"PYTHONPATH": ""},
    )
    return folder


@pytest.fixture(scope="session")
def podman_with_image(clone):
    with private.podman() as engine:
        arguments = f"--build-arg=BASE_IMAGE={private.BASE}", "--build-arg=PIP_NO_INDEX=1"
        engine.build("calibrant:0.1.0", clone, *arguments)
        yield engine


@pytest.fixture
def podman(podman_with_image):
    yield podman_with_image
    podman_with_image.remove_containers()
