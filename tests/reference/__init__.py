"""The papers' algorithms, step by step in plain NumPy. They share no code with the engine.

Tests hold the fast routes equal to them, and the benchmarks time against them.
"""
