import importlib
import pickle
import re
import subprocess
import sys
from pkgutil import resolve_name as resolve

import pytest
from helpers import ROOT, run

from priorsep.old_paths import MOVED

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_gives_the_thing_itself_and_names_the_new_one(old, new):
    sys.modules.pop(old, None)
    with pytest.warns(DeprecationWarning, match=re.escape(new.replace(":", "."))):
        assert resolve(old) is resolve(new)


@pytest.mark.parametrize("line", ["import priorsep.signals", "from priorsep import signals"])
def test_the_warning_points_at_the_users_line(line):
    done = subprocess.run([sys.executable, "-c", line], cwd=ROOT, capture_output=True, text=True)
    assert "<string>:1: DeprecationWarning: priorsep.signals has moved" in done.stderr


def test_a_moved_module_is_an_attribute_of_its_package_and_unpickles():
    import datamodules
    from datamodules.scanning.catalog import Stream

    assert datamodules.catalog.Stream is Stream
    assert pickle.loads(b"cdatamodules.catalog\nStream\n.") is Stream


def test_what_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("datamodules.nothing")
    with pytest.raises(AttributeError, match="nothing"):
        resolve("lightning_modules.scoring:nothing")


@pytest.mark.slow
def test_a_config_may_name_a_class_by_its_old_path():
    callback = "lightning_modules.monitoring.Throughput"
    run("fit", "--config", "flow/tiny", "--trainer.callbacks+", callback, "--trainer.max_steps", 1)
