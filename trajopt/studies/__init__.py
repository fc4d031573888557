"""Studies of many designs: comparisons (`comparing`), porkchops (`launch_windows`) and sweeps (`sweeping`).

A sweep lists its cases (`grid`), hashes the inputs of each (`fingerprints`) and skips those already in its CSV file
(`checkpoint`). It pickles the problem (`packing`) and splits the other cases into chains of warm starts (`scheduling`).
Each is solved (`cases`) in a child process (`processes`), here or on a Dask cluster (`executors`). The rows make a
table (`table`), from which a front is drawn (`pareto`).
"""
