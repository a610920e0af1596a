import mil1553
import pytest


def test_terminal_recovers_from_a_cut_bus(mil1553_bus):
    # With real equipment at RT 5, leave this model out.
    mil1553.RemoteTerminal(mil1553_bus.card(), 5)
    controller = mil1553.BusController(mil1553_bus.card())
    controller.send(5, 30, [0x1111, 0x2222])
    assert controller.receive(5, 30, 2).data == [0x1111, 0x2222]

    with mil1553_bus.inject("cut-bus", bus="A"):
        with pytest.raises(mil1553.NoResponse):
            controller.receive(5, 30, 2)
        outcome = controller.receive(5, 30, 2, retries=1, retry_bus="other")
        assert outcome.answered_on == "B"
        assert outcome.data == [0x1111, 0x2222]

    assert controller.receive(5, 30, 2).answered_on == "A"
