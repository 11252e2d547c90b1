from tests.policy.packets import packet, whole


def test_an_alarm_comes_once_a_second_for_each_line_and_pair_and_is_an_event_once(fabric):
    fabric.load(policy="alarm()\nif src == h1: alarm()")
    start = fabric.clock.now
    while fabric.clock.now < start + 3:
        assert [fabric.send(src, whole(packet(src, "h3"))) for src in ("h1", "h2")] == [["h3"]] * 2
    event_log, expected = fabric.controller.event_log, [(1, "h1"), (2, "h1"), (1, "h2")]
    raised = [(alarm.line, alarm.source) for alarm in event_log.alarms]
    assert raised[:3] == expected
    assert all(raised.count(alarm) in (3, 4) for alarm in expected)
    assert sum("alarm" in event.text for event in event_log.events) == 3
