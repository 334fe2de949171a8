"""A site with limits, two clusters, and a controller that is busy or down."""

import shlex
import time

import pytest

from tests.run.harness import QUIET
from tests.waiting import wait_until

pytestmark = pytest.mark.slow

# The first sbatch for each role meets a controller that stalls until sbatch has given up.
STALLING = """
stalled=$(dirname "${@: -1}")/stalled-$(basename "${@: -1}")
[[ $1 == --test-only || -e $stalled ]] && exec "$real" "$@"
touch "$stalled" "$GATE/stall"
while [[ -e $GATE/stall ]]; do sleep 0.1; done
"$real" "$@"; status=$?
touch "$GATE/resume"
exit $status
"""


def test_a_limit_on_submitted_jobs_is_waited_out_and_working_jobs_are_not_polled(login, study):
    login.limit("MaxSubmitJobsPerUser=", 0)
    assert "QOSMaxSubmitJobPerUserLimit" in login.hepta(*study.command("run"), status=2)

    login.limit("MaxSubmitJobsPerUser=", 2)
    others = [login.run("sbatch", "--parsable", "--hold", "--wrap=true") for _ in range(2)]
    study.shut_gate()
    login.wrap("squeue", f'echo "$*" >>{login.folder}/asked; exec "$real" "$@"')
    driver = login.background("rerun", study.run, *QUIET, "--jobs", 3)
    wait_until(lambda: "Trying again" in driver.output, "a refusal", meanwhile=driver.is_alive)
    (warning,) = wait_until(lambda: login.status(study.run)["warnings"], "a warning")
    assert "QOSMaxSubmitJobPerUserLimit" in warning
    login.run("scancel", *others)
    (_, job), _ = study.held(2, driver.is_alive)
    asked = (login.folder / "asked").read_text()
    time.sleep(10)
    assert (login.folder / "asked").read_text() == asked
    login.run("scancel", job)
    study.held(3, driver.is_alive)
    assert study.finish(driver).count(f"Job {job} has ended") == 1


def test_a_silent_controller_is_not_taken_for_an_empty_queue(login, study):
    submitted = login.hepta(*study.command("submit", hepta={"driver-directives": ["--hold"]}))
    (job,) = login.queue()
    assert f"`scontrol release {job}`" in submitted

    login.stop_controller()
    status = login.status(study.run)
    assert (status["state"], status["mend"], status["message"]) == ("queued", None, None)
    assert "Unable to contact slurm controller" in status["warnings"][0]
    assert "SLURM does not say" in login.hepta("rerun", study.run, "--submit", status=1)
    assert "could not be cancelled" in login.hepta("cancel", study.run, status=1)

    login.run("slurmctld")
    wait_until(lambda: login.queue() == [job], "the controller", pause=1)
    login.run("scontrol", "release", job)
    study.finish()


def test_jobs_are_cancelled_once_the_controller_is_back_and_the_next_drivers_are_not(login, study):
    driver = login.background(*study.command("run", job_extra_directives=["--begin=now+1hour"]))
    (job,) = wait_until(login.queue, "a job", meanwhile=driver.is_alive, pause=0.5)
    login.stop_controller()
    (study.run / "cancel").touch()
    assert "may still be in its queue" in driver.finish(130)
    assert not list(study.run.rglob("*.pem"))

    login.run("slurmctld")
    wait_until(lambda: "UP" in login.run("scontrol", "ping", status=None), "SLURM", pause=1)
    wait_until(lambda: job not in login.run("squeue", "-ho%i").split(), "the job to go", pause=1)
    study.site()
    assert "has ended" not in study.finish(login.background("rerun", study.run, *QUIET))


def test_a_job_that_was_taken_although_sbatch_timed_out_is_found_and_not_doubled(login, study):
    gate = login.folder / "gate"
    login.wrap("sbatch", STALLING)
    login.until_end("true", "kill -CONT $(cat /run/main.pid)")
    study.shut_gate()
    submission = login.background(*study.command("submit"))
    for _ in ("driver", "worker"):
        for moment, signal in (("stall", "STOP"), ("resume", "CONT")):
            wait_until((gate / moment).exists, f"sbatch to {moment}")
            login.shell(f"kill -{signal} $(cat /run/main.pid)")
            (gate / moment).unlink()
    output = submission.finish()
    study.held(1)
    jobs = dict(row.split() for row in login.queue("%i %j"))
    assert sorted(name.split("-")[1] for name in jobs.values()) == ["driver", "worker"]
    assert "Socket timed out" in output
    assert f"Submitted the driver as job {min(jobs, key=int)}." in output
    study.finish()
    assert "did not say whether it took a job" in study.log("driver")


def test_jobs_are_found_on_whichever_cluster_they_land(login, study):
    def queue_driver(*directives):
        study.site(hepta={"driver-directives": [*directives, "--begin=now+1hour"]})
        login.hepta("rerun", study.run, "--submit")

    login.hepta(*study.command("submit", job_extra_directives=["-M annex", "--begin=now+1hour"]))
    for directives in ([], ["--clusters=main,annex"]):
        assert login.status(study.run)["state"] == "queued"
        assert "Stopped job" in login.hepta("cancel", study.run)
        assert not login.queue()
        queue_driver(*directives)
    study.run = study.run.rename(study.run.with_name("renamed"))
    assert "will look for the run in" in login.hepta("status", study.run)
    assert "Stopped job" in login.hepta("cancel", study.run)
    assert not login.queue()

    # With main down to one node, the second job starts sooner on annex.
    login.run("scontrol", "update", "nodename=node[2-4]", "state=drain", "reason=test")
    study.site(job_extra_directives=["--clusters=main,annex"], job_cpu=2)
    login.wrap("sbatch", '"$real" "$@" && sleep 3')
    study.shut_gate()
    driver = login.background("rerun", study.run, *QUIET, "--jobs", 2)
    assert [node for node, _ in study.held(2, driver.is_alive)] == ["node1", "node5"]
    assert {job["id"].partition("@")[2] for job in login.status(study.run)["jobs"]} == {
        "main",
        "annex",
    }
    driver.kill()
    login.wait_until_empty()
    study.open_gate()
    login.hepta("rerun", study.run, *QUIET, "--workers", 1)
    login.hepta("cancel", study.run)
    study.finish()


def test_a_driver_that_is_held_or_out_of_time_is_said_to_be_and_the_command_shown_goes_on(
    login, study
):
    def go_on(status):
        assert status["state"] == "incomplete"
        assert "--jobs 2" in status["mend"]
        login.hepta(*shlex.split(status["mend"])[1:], *QUIET)

    login.until_end("touch /run/prolog-fails-node1", "rm /run/prolog-fails-node1")
    study.shut_gate()
    login.hepta(*study.command("submit", "--allocation", "--jobs", 2))
    wait_until(lambda: login.queue("%r") == ["launch failed requeued held"], "a hold", pause=0.5)
    status = login.status(study.run)
    assert "is held (launch failed" in status["warnings"][0]
    go_on(status)

    (_, job), _ = study.held(2)
    login.run("scontrol", "update", f"jobid={job}", "endtime=now+1")
    login.wait_until_empty()
    status = login.status(study.run)
    assert f"job {job} ran out of time. To give it longer, raise" in status["message"]
    assert "ran out of time" in study.log("driver")
    study.open_gate()
    go_on(status)
    study.finish()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"driver-queue": "private"}, "account not permitted"),
        ({"driver-queue": "short,debug", "driver-walltime": "2:00:00"}, "PartitionTimeLimit"),
    ],
)
def test_a_driver_that_no_partition_admits_is_withdrawn(login, study, keys, reason):
    for name, rule in (("private", "allowaccounts=others"), ("short", "maxtime=5")):
        create = f"scontrol create partition={name} nodes=ALL {rule}"
        login.until_end(create, f"scancel -u root; scontrol delete partition={name}")
    assert reason in login.hepta(*study.command("submit", hepta=keys), status=2)
    assert not login.queue()


@pytest.mark.parametrize(
    ("limit", "keys", "advice"),
    [
        (("MaxJobsPerUser=", 1), {}, "No other job of yours is running"),
        (("GrpTRES=cpu=", 2), {"cores": 2}, "more cores than the whole group may use"),
        (None, {"cores": 2, "job_extra_directives": ["-M annex"]}, "in its way on the only node"),
    ],
)
def test_workers_that_wait_for_their_own_driver_to_end_stop_the_run(
    login, study, limit, keys, advice
):
    if limit:
        login.limit(*limit)
    python = study.python_with("hepta_dask.cluster.slurm.obstacles.INFERRED_SECONDS", 0)
    login.hepta(*study.command("submit", python=python, **keys))
    login.wait_until_empty()
    status = login.status(study.run)
    assert status["state"] == "failed"
    assert advice in status["message"]
    assert "`hepta submit --allocation`" in status["message"]
    assert not list(study.run.rglob("*.pem"))
