"""Records a real path, between two hosts or from logs, as a channel that can be replayed.

Each end sends small, even probes, and now and then a *train* of large ones. The end that receives
them plans the trains, and orders each from the other. The far end also logs when each packet came,
and hands that log over. So the near end knows both directions, and works the recording out.
"""
