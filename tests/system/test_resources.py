import threading

from specdb.system import resources


def test_maps_in_turn_share_their_threads_and_a_map_inside_another_does_not_wait_for_it(monkeypatch):
    def until_the_inner_map_ends(item):
        return item == 0 or inner_ended.wait(10)

    monkeypatch.setattr(resources, "_threads", 2)
    inner_ended, both = threading.Event(), threading.Barrier(2)
    with resources.same_threads():
        used = [
            set(resources.ordered_map(lambda _: (both.wait(10), threading.current_thread())[1], "ab")) for _ in "12"
        ]
        outer = resources.ordered_map(until_the_inner_map_ends, range(3))
        assert next(outer) and list(resources.ordered_map(str, range(2))) == ["0", "1"]
        inner_ended.set()
        assert all(outer)
    assert used[0] == used[1] and not any(thread.is_alive() for thread in used[0])
