"""Run a scenario and read the result: python examples/run_a_scenario.py"""

from framemend import scenarios

scenario = scenarios.load("outages", {"source.path": "carphone", "channel.loss": "5%"})
results = scenarios.compare(scenario, ["plain", "auto"], offline=True, seeds=1)

for scheme, result in results.items():
    worst = min(result.frames, key=lambda row: row["psnr_y"])
    print(f"{scheme}: {result.report['psnr_y_mean']:.1f} dB; worst is frame {worst['frame']}")
