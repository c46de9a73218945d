"""A thread that waits for a round wakes at once for a change or a deadline."""

from concurrent.futures import ThreadPoolExecutor

from gnuradio.sumcomp.service import changes

from harness.ideal_rounds import IdealRounds


def test_one_change_wakes_all_threads_even_if_it_comes_before_they_sleep(monkeypatch):
    monkeypatch.setattr(changes, "TELL_EVERY", 1000)
    shared = changes.Changes(lambda: 1000)
    marks = [shared.next_change] * 4
    with ThreadPoolExecutor(2) as threads:
        woken = threads.map(shared.wait, marks, timeout=60)
        shared.announce()
        assert len(list(woken)) == 4 and shared.next_change.locked()


def test_a_deadline_ends_a_wait_however_near_it_is(monkeypatch):
    monkeypatch.setattr(changes, "TELL_EVERY", 1000)
    link = IdealRounds(1, "sum")
    link.begin(0, 7, timeout=1e-7)
    assert link.queues[0].changes.wait(link.queues[0].changes.next_change) is None


def test_a_round_ends_for_those_who_look_only_after_a_change():
    link, results, looks = IdealRounds(1, "sum"), [], 0
    queue, call, at_server = link.queues[0], link.begin(0, 7), link.traffic.changes.next_change
    while not any(results):
        change, looks = queue.changes.next_change, looks + 1
        results.append(queue.poll(call))
        assert any(results) or any(link.step() or not change.locked() for _ in range(20))
    assert results[-1].values == 7 and not at_server.locked() and looks > 2
