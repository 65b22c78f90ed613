"""Imported only by the process from which warm children are forked; see `spawning`."""

import gc
from importlib import import_module

from threadpoolctl import threadpool_limits

from optimizer.fmo.warm_up import load_kernels

import_module("concurrent.futures.process")
import_module("optimizer.search.child")
threadpool_limits(1)
load_kernels()
gc.collect()
gc.freeze()  # or each child's first collection would copy every page that it shares
