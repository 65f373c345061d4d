import errno
import os
import signal
import subprocess
import sys

import pytest

from optim.errors import InputError
from optim.io.writers.atomic import atomic_path, check_output


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text("old")
    return path


def test_the_target_changes_only_when_the_block_ends(old):
    old.chmod(0o640)
    with atomic_path(old) as temporary:
        temporary.write_text("new")
        assert (temporary.suffix, old.read_text()) == (".csv", "old")
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize(
    ("raised", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "Disk full"), InputError)],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(old, raised, seen):
    with pytest.raises(seen), atomic_path(old) as temporary:
        temporary.write_text("half")
        raise raised
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_a_link_is_written_through(old):
    link = old.with_name("link.csv")
    link.symlink_to(old)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink() and old.read_text() == "new"


@pytest.mark.parametrize("make_link", [os.link, os.symlink])
def test_an_input_is_refused_under_any_name(old, make_link):
    link = old.with_name("other.csv")
    make_link(old, link)
    for output, given in ((old, old), (link, old), (old, link)):
        with pytest.raises(InputError, match="is an input of this run"):
            check_output(output, [given])
    check_output(old.with_name("new.csv"), [old, link])


@pytest.mark.parametrize(
    ("name", "reason"),
    [("missing/plan.csv", "does not exist"), (".", "is a folder"), ("x" * 300, "cannot be")],
)
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, reason):
    with pytest.raises(InputError, match=reason):
        check_output(tmp_path / name)


@pytest.mark.skipif(os.name != "posix", reason="signals")
def test_a_signal_that_ends_the_process_leaves_nothing_behind(old):
    script = (
        "import signal, sys\n"
        "from optim.io.writers.atomic import atomic_path\n"
        "with atomic_path(sys.argv[1]) as temporary:\n"
        "    temporary.write_text('half')\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
    )
    assert subprocess.run([sys.executable, "-c", script, old]).returncode == -signal.SIGTERM
    assert old.read_text() == "old" and list(old.parent.iterdir()) == [old]
