"""Compare a sampler's shots with the ground truth. Each statistic is measured once, and all outputs are views of it.

    shots ─ stream ─ statistics ─ measurement ──────┬─ scores, spearman, sectors/scores: the JSON files
      └─ sectors/tallies ─ sectors/measurement ─────┴─ checks/: findings ─ verdicts: the table

Where no exact value can be trusted, a test in checks/ turns to reference shots: see matching.py and second_look.py.

judging.py runs these in order, and is the place to start reading.
"""
