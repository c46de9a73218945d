"""The queues of packets that a USRP is opened with."""

import pytest
from gnuradio.sumcomp.radio._uhd import with_queues


@pytest.mark.parametrize(
    ("address", "rate", "opened"),
    [
        ("serial=A", 1e6, "serial=A"),
        ("serial=A", 4e6, "serial=A,num_recv_frames=65,num_send_frames=65"),
        ("", 20e6, "num_recv_frames=256,num_send_frames=256"),
        ("type=b200, num_recv_frames=9", 20e6, "type=b200, num_recv_frames=9,num_send_frames=256"),
        ("resource=RIO0", 20e6, "resource=RIO0"),
    ],
)
def test_a_wide_rate_gets_longer_queues_unless_the_address_has_its_own(address, rate, opened):
    assert with_queues(address, rate) == opened
