"""Scripts under `mpirun`, on loopback."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import feedbacknets as fb

START = """
import numpy as np, feedbacknets as fb

x = np.random.default_rng(1).normal(size=(100, 6))
seen = []

def objective(model, batch):
    seen.append(len(batch["inputs"]))
    return fb.ops.cross_entropy(model(batch["inputs"])[:, -1], batch["targets"])

def train(**settings):
    layers = [fb.Dense(6, 8), lambda x: x * x.sigmoid(), fb.Dense(8, 3)]
    return fb.train(layers, (x, x[:, :3].argmax(1)), batch=10, optimiser="momentum", device="cpu", **settings)
"""


def mpirun(ranks, code):
    Path("script.py").write_text(START + code)
    options = (
        "--allow-run-as-root --oversubscribe --bind-to none --mca btl self,tcp --mca mpi_yield_when_idle 1"
    )
    options += " --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"
    words = ["mpirun", *options.split(), "-n", str(ranks), sys.executable, "script.py"]
    return subprocess.run(words, capture_output=True, text=True, timeout=200, check=False)


def test_two_ranks_share_each_batch_and_both_get_the_run_of_one_process():
    code = """
first = train(epochs=1, objective=objective)
run = train(epochs=2, objective=objective, out=first.folder, resume=True)
np.savez(f"{fb.rank()}.npz", y=run.model(x), loss=run.test["loss"], folder=str(run.folder), share=seen[-8:])
"""
    assert fb.rank() == 0
    assert (done := mpirun(1, code)).returncode == 0, done.stderr
    alone = dict(np.load("0.npz"))
    assert (done := mpirun(2, code)).returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("epoch 2:") == 1
    for own in (np.load("0.npz"), np.load("1.npz")):
        np.testing.assert_allclose(own["y"], alone["y"], atol=1e-5)
        np.testing.assert_allclose(own["loss"], alone["loss"], atol=1e-5)
        assert own["folder"] == f"{alone['folder']}-2"
        assert (own["share"][0], alone["share"][0]) == (5, 10)


def test_an_exception_on_one_rank_ends_the_job_whether_in_a_run_or_between_two():
    within = "train(objective=lambda *given: objective(*given) if len(seen) < 6 or fb.rank() == 0 else {}['within'])"
    between = "train(epochs=1)\nassert fb.rank() == 0, 'between'\ntrain(epochs=1)"
    for code, message in [(within, "KeyError: 'within'"), (between, "AssertionError: between")]:
        done = mpirun(2, code)
        assert done.returncode != 0 and message in done.stderr, done.stderr


def test_a_rank_whose_run_has_failed_does_not_meet_the_others_in_another():
    code = """
try:
    train(objective=lambda *given: objective(*given) if len(seen) < 6 or fb.rank() == 0 else 1 / 0)
except ZeroDivisionError:
    train()
"""
    done = mpirun(2, code)
    assert done.returncode != 0 and "a run has failed on this rank" in done.stderr, done.stderr


def test_ranks_that_have_drawn_different_data_are_refused():
    done = mpirun(2, "x = x + fb.rank()\ntrain()")
    assert done.returncode != 0 and "differs from rank 0" in done.stderr, done.stderr


def test_the_command_ends_the_job_if_only_its_first_rank_fails():
    Path("taken").touch()
    code = """
import runpy, sys
sys.argv[1:] = "train --model mlp --limit 20 --set data.digits.test_samples=4 --out taken/run".split()
runpy.run_module("feedbacknets", run_name="__main__")
"""
    done = mpirun(2, code)
    assert done.returncode != 0 and "taken" in done.stderr, done.stderr


def test_a_job_that_gets_sigusr1_saves_and_resumes_to_the_run_of_an_unbroken_one():
    code = """
import os, signal, sys, time
signal.signal(signal.SIGUSR1, signal.default_int_handler)

def signalling(model, batch):
    if len(seen) == 3 and fb.rank() == 0:
        os.kill(os.getppid(), signal.SIGUSR1)
    # The launcher takes a while to pass the signal on.
    time.sleep(0.5 * (len(seen) >= 3))
    return objective(model, batch)

whole = train(epochs=9, objective=objective)
seen.clear()
step = signalling
try:
    train(epochs=9, objective=lambda *given: step(*given), out="cut")
    sys.exit("the signal has not stopped the run")
except KeyboardInterrupt:
    step = objective
resumed = train(epochs=9, objective=lambda *given: step(*given), out="cut", resume=True)
assert np.array_equal(resumed.model(x), whole.model(x))
"""
    assert (done := mpirun(2, code)).returncode == 0, done.stderr
    assert re.search(r"resuming from .* at step [1-9]", done.stdout + done.stderr)


def test_a_copy_that_srun_has_started_without_mpi_warns_once_that_it_trains_alone():
    words = [sys.executable, "-W", "always", "-c", START + "train(epochs=1)\ntrain(epochs=1)"]
    slurm = os.environ | {"SLURM_STEP_NUM_TASKS": "2"}
    done = subprocess.run(words, env=slurm, capture_output=True, text=True, check=True)
    assert done.stderr.count("srun started 2 copies without MPI") == 1, done.stderr
