"""Each test has its own interpreter, since registering changes Pymanopt for good."""

import subprocess
import sys
import textwrap
from pathlib import Path


def output_of(code):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.check_output(
        command, text=True, cwd=Path(__file__).parents[1]
    ).split()


def test_import_changes_nothing_and_register_is_idempotent():
    assert output_of("""
        import pymanopt
        from pymanopt import manifolds, optimizers
        from pymanopt.optimizers import line_search

        modules = manifolds, optimizers, line_search
        def state():
            return [(dict(vars(m)), list(getattr(m, "__all__", []))) for m in modules]

        before = state()
        import pymanopt_spst as spst
        print(state() == before)
        spst.register()
        once = state()
        spst.register()
        print(state() == once)
        for (new, _), (old, _) in zip(once, before):
            print(*(k for k in new if k not in old and new[k] is vars(spst)[k]))
    """) == [
        "True",
        "True",
        "SymplecticStiefel",
        "SymplecticGroup",
        "SymplecticGrassmann",
        "RestartedConjugateGradient",
        "LimitedMemoryBFGS",
        "BarzilaiBorweinLineSearcher",
    ]


def test_register_leaves_a_taken_name_alone():
    assert output_of("""
        import pymanopt, pymanopt_spst
        pymanopt.manifolds.SymplecticGroup = "theirs"
        try:
            pymanopt_spst.register()
        except RuntimeError:
            print(pymanopt.manifolds.SymplecticGroup)
            print(hasattr(pymanopt.manifolds, "SymplecticStiefel"))
    """) == ["theirs", "False"]
