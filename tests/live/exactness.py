"""The check that most live tests end with."""


def assert_exact(network):
    """Stop the traffic: every frame was delivered once, and every replica of `count` has counted it once."""
    status = network.final_status()
    traffic = status["traffic"]
    assert traffic["sent"] > 0
    assert (traffic["delivered"], traffic["duplicates"]) == (traffic["sent"], 0)
    assert set(status["states"]["count"].values()) == {traffic["sent"]}
