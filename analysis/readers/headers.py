"""Which column of another program's table has which role."""

RT_HEADERS = (
    *("rt_s", "rt", "rt_ms", "key_resp.rt", "response.rt", "resp.rt", "target.rt"),
    *("reaction_time", "response_time", "latency"),
)
