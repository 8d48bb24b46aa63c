"""What can be done to a fleet. Each fault leaves it with at least two workers, not always recovered."""

import time
from functools import partial

from tests.chaos.launcher import CHECKPOINT_STEPS
from tests.chaos.stream import SKETCHES
from tests.harness.client import unique


def _victim(fleet, step, action):
    victim = fleet.random.choice(fleet.workers)
    victim.spring(step, action)
    return victim


def _replace(fleet, victim, gracefully=False):
    fleet.end(victim, gracefully)
    fleet.add_worker()


def _any_moment(fleet):
    time.sleep(fleet.random.uniform(0, 1.5))
    return fleet.random.choice(fleet.workers)


def kill(fleet):
    _replace(fleet, _any_moment(fleet))


def terminate(fleet):
    _replace(fleet, _any_moment(fleet), gracefully=True)


def kill_at(step, fleet):
    _replace(fleet, _victim(fleet, step, "SIGKILL"))


def kill_while_restoring(fleet):
    victim = fleet.add_worker(trap=(fleet.random.choice(["restoring", "restored"]), "SIGKILL"))
    victim.await_sprung()
    fleet.end(victim)


def scale(fleet):
    for count in (1, 4, 2):
        fleet.resize(count)
        fleet.await_balance()


def rebalance_during_restore(fleet):
    """A partition is taken from a worker that has read its state, counted elsewhere, and handed back."""
    fleet.resize(1)
    fleet.await_balance()
    slow = fleet.add_worker(trap=("restored", "hold"))
    slow.await_sprung()
    gave_up = slow.expect("gave up")
    third = fleet.add_worker()
    fleet.wait_for(gave_up, "a partition to be revoked during its restore")
    third.await_scrape(lambda scrape: scrape.total("worker_messages_total"))
    assigned = slow.expect("assigned")
    fleet.end(third, gracefully=True)
    fleet.wait_for(assigned, "a partition to come back during the same restore")
    slow.release()


def _wake(fleet, victim):
    rejoined = victim.expect(r"(?s)lost.*assigned")
    victim.wake()
    fleet.wait_for(rejoined, "the frozen worker to rejoin")


def freeze(fleet):
    fleet.await_balance()
    victim = _any_moment(fleet)
    victim.freeze()
    fleet.await_progress()
    _wake(fleet, victim)


def freeze_at(step, fleet):
    """It wakes when others have checkpointed its partitions."""
    fleet.await_balance()
    victim = _victim(fleet, step, "SIGSTOP")
    fleet.await_progress()
    _wake(fleet, victim)


def freeze_until_handover(fleet):
    """It wakes as soon as another has its partitions, while its transaction can still commit."""
    fleet.await_balance()
    victim = _victim(fleet, "offsets-sent", "SIGSTOP")
    assigned = [worker.expect("assigned") for worker in fleet.workers if worker is not victim]
    fleet.wait_for(lambda: any(seen() for seen in assigned), "another worker to take over")
    _wake(fleet, victim)


def lose_commit(step, fleet):
    _victim(fleet, step, "time-out")


def restart_exporter(gracefully, fleet):
    fleet.exporter.await_scrape(lambda scrape: scrape.select("items"))
    fleet.restart_exporter(gracefully)


def _roll_out(fleet, sketches):
    """Replaces the workers one by one, so that old and new config run side by side. One is killed."""
    fleet.config = fleet.config_with({}, sketches)
    for index, worker in enumerate(list(fleet.workers)):
        _replace(fleet, worker, gracefully=index > 0)
        fleet.await_progress()


def add_and_change_sketch(fleet):
    guest = {"name": unique("guest"), "type": "distinct", "field": "user", "window": "30s", "backfill": False}
    for version in (guest, guest | {"epsilon": 0.1}):
        # The exporter first, so that it is watched while the workers do not have the sketch yet.
        fleet.restart_exporter(config=fleet.config_with({}, [*SKETCHES, version]))
        _roll_out(fleet, [*SKETCHES, version])
        fleet.exporter.await_reasons(**{guest["name"]: ""})
    fleet.restart_exporter(config=fleet.config_with({}))
    _roll_out(fleet, SKETCHES)


def read_back(fleet):
    """New sketches read the whole log, through a kill and a rebalance. The claims check their counts."""
    guest = {"name": unique("guest"), "type": "f2", "field": "user"}
    sketches = [*SKETCHES, guest | {"backfill": True}, guest | {"name": unique("guest"), "window": "5m"}]
    fleet.config = fleet.config_with({}, sketches)
    fleet.restart_exporter()
    victim = fleet.add_worker(trap=("backfill-begun", "hold"))
    victim.await_sprung()
    victim.spring(fleet.random.choice(["fed", "written", "committed"]), "SIGKILL")
    fleet.end(victim)
    _roll_out(fleet, sketches)
    fleet.exporter.await_reasons(**{sketch["name"]: "" for sketch in sketches})
    fleet.restart_exporter(config=fleet.config_with({}))
    _roll_out(fleet, SKETCHES)


def remove_and_put_back_sketches(fleet):
    """The exporter keeps them all, and must see them catch up."""
    _roll_out(fleet, SKETCHES[:2])
    fleet.exporter.await_reasons(**{one["name"]: "not_reporting" for one in SKETCHES[2:]})
    _roll_out(fleet, SKETCHES)


def stop_all_workers(fleet):
    """Until the answers say that they are behind."""
    for worker in fleet.workers:
        worker.arm("fed", "hold")
    fleet.exporter.await_scrape(lambda scrape: "behind" in scrape.reasons())
    for worker in list(fleet.workers):
        _replace(fleet, worker)


FAULTS = {
    "SIGKILL at any moment": kill,
    **{f"SIGKILL at {step}": partial(kill_at, step) for step in CHECKPOINT_STEPS},
    "SIGKILL in a restore": kill_while_restoring,
    "SIGTERM": terminate,
    "1, 4, then 2 workers": scale,
    "rebalance during a restore": rebalance_during_restore,
    "SIGSTOP at any moment": freeze,
    **{f"SIGSTOP at {step}": partial(freeze_at, step) for step in ("snapshot", "written", "offsets-sent")},
    "SIGSTOP until the handover": freeze_until_handover,
    "commit lost": partial(lose_commit, "committing"),
    "commit's answer lost": partial(lose_commit, "committed"),
    "exporter SIGKILL": partial(restart_exporter, False),
    "exporter SIGTERM": partial(restart_exporter, True),
    "sketch added, then changed": add_and_change_sketch,
    "sketches removed and put back": remove_and_put_back_sketches,
    "sketches read back": read_back,
    "all workers stand still": stop_all_workers,
}
