"""An FMU of either version under FMPy, driven by name, with all that it logs."""

import shutil
from ctypes import byref

import fmpy
import numpy as np
from fmpy import fmi2, fmi3
from fmpy.logging import addLoggerProxy

OK, WARNING, ERROR = 0, 1, 3


class Importer:
    """`path` is an FMU, which is unpacked beside it, or such a folder."""

    def __init__(self, path, *, logging=False):
        self.folder = path if path.is_dir() else unpacked(path)
        self.description = described = fmpy.read_model_description(self.folder, validate=False)
        self.variables = {variable.name: variable for variable in described.modelVariables}
        self.is_2, self.logged, self.t = described.fmiVersion == "2.0", [], 0
        self.logging = logging

    def __enter__(self):
        def log(*parts):
            self.logged.append((parts[-3], parts[-1].decode()))

        self.fmu = (fmi2.FMU2Slave if self.is_2 else fmi3.FMU3Slave)(
            guid=self.description.guid,
            unzipDirectory=str(self.folder),
            modelIdentifier=self.description.coSimulation.modelIdentifier,
        )
        if self.is_2:
            self.callbacks = fmi2.fmi2CallbackFunctions(logger=fmi2.fmi2CallbackLoggerTYPE(log))
            self.logger = self.callbacks.logger  # which must outlive its replacement
            addLoggerProxy(byref(self.callbacks))
            self.fmu.instantiate(callbacks=self.callbacks, loggingOn=self.logging)
        else:
            self.fmu.instantiate(logMessage=log, loggingOn=self.logging)
        return self

    def __exit__(self, *error):
        self.fmu.freeInstance()

    def __getitem__(self, name):
        return self.get([name])[0]

    def get(self, names):
        references = [self.variables[name].valueReference for name in names]
        return (self.fmu.getReal if self.is_2 else self.fmu.getFloat64)(references)

    def set(self, values):
        references = [self.variables[name].valueReference for name in values]
        (self.fmu.setReal if self.is_2 else self.fmu.setFloat64)(references, [*values.values()])

    def start(self, values=None, inputs=None, **experiment):
        self.set(values or {})
        if self.is_2:
            self.fmu.setupExperiment(**experiment)
        self.fmu.enterInitializationMode(**{} if self.is_2 else experiment)
        self.set(inputs or {})
        self.fmu.exitInitializationMode()
        self.t = experiment.get("startTime", 0)
        return self

    def step(self, length):
        self.fmu.doStep(self.t, length)
        self.t += length

    def run(self, times, names, inputs=None):
        """By name, the values at some times. `inputs` maps times to what is set there."""
        rows = []
        for t in times:
            if t > self.t:
                self.step(t - self.t)
            self.set((inputs or {}).get(t, {}))
            rows.append(self.get(names))
        return dict(zip(names, np.transpose(rows), strict=True))

    def save(self):
        return (self.fmu.getFMUstate if self.is_2 else self.fmu.getFMUState)(), self.t

    def restore(self, saved):
        (self.fmu.setFMUstate if self.is_2 else self.fmu.setFMUState)(saved[0])
        self.t = saved[1]

    def to_bytes(self, saved):
        serialize = self.fmu.serializeFMUstate if self.is_2 else self.fmu.serializeFMUState
        return serialize(saved[0]), saved[1]

    def from_bytes(self, content, t):
        read = self.fmu.deSerializeFMUstate if self.is_2 else self.fmu.deserializeFMUState
        return read(content), t


def unpacked(path):
    folder = path.with_suffix("")
    shutil.rmtree(folder, ignore_errors=True)
    fmpy.extract(path, folder)
    return folder


def misses(found, run):
    """The worst gap to a run, as a share of the largest value in its measure, and its name."""
    wanted, sizes = run.to_pandas(*found), {}
    for name in found:
        measure = run.measure(name) or name
        sizes[measure] = max(sizes.get(measure, 1e-12), wanted[name].abs().max())
    gaps = {name: np.abs(found[name] - wanted[name].to_numpy()).max() for name in found}
    return max((gap / sizes[run.measure(name) or name], name) for name, gap in gaps.items())
