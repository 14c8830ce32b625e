"""Two like machines as one mass, integrated in small explicit steps; and the net that stands for it."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp

from pp_inertia.files.grids.source import empty_net

STEP_S = 0.002
MACHINE = {"sn_mva": 500, "h_s": 5.0, "xds_pu": 0.05, "xss_pu": 0.035, "governor": "TGOV1 0.05 0.5 1 0 2.1 7 0"}


def one_bus(machines=2):
    """50 Hz. Each machine has 2,500 MW·s and 200 MW/Hz, and feeds 300 MW of the load."""
    net = empty_net()
    pp.create_bus(net, 380)
    for number in range(machines):
        pp.create_gen(net, 0, 300, slack=number == 0, name=f"G{number}", **MACHINE)
    pp.create_load(net, 0, 300 * machines)
    return net


@dataclass
class Response:
    mw: float
    delay_s: float = 0.0
    ramp_s: float = 1.0
    trigger_hz: float | None = None
    full_hz: float | None = None
    duration_s: float | None = None
    started_s: float | None = None
    share: float = 0.0

    def power(self, time_s, frequency):
        sign = -1 if (self.trigger_hz or 0) > 50 else 1
        if self.started_s is None and (self.trigger_hz is None or sign * (self.trigger_hz - frequency[-1]) > 0):
            self.started_s = time_s
        if self.started_s is None or time_s < self.started_s + self.delay_s:
            return 0.0
        if time_s > self.started_s + self.delay_s + self.ramp_s + (self.duration_s or np.inf):
            return 0.0
        asked = 1.0
        if self.full_hz:
            seen = frequency[-1 - round(self.delay_s / STEP_S)]
            asked = min(max((seen - self.trigger_hz) / (self.full_hz - self.trigger_hz), 0.0), 1.0)
        most = STEP_S / max(self.ramp_s, STEP_S)
        self.share += min(max(asked - self.share, -most), most)
        return sign * self.mw * self.share


def frequency_hz(loss_mw, responses=(), *, mws=5000.0, mw_per_hz=0.0, converter_mws=0.0, most_mw=np.inf, end_s=100):
    """Of converter_mws, a fifth acts at once and the rest through 0.1 s, and all of it within most_mw."""
    frequency, valve, reheater, lagged = [50.0], 0.0, 0.0, 0.0
    mass, converter = 2 * mws / 50, 2 * converter_mws / 50
    for step in range(round(end_s / STEP_S)):
        deviation = frequency[-1] - 50
        valve += STEP_S * (-400 * deviation - valve) / 0.5
        reheater += STEP_S * (valve - reheater) / 7
        surplus = 0.3 * valve + 0.7 * reheater - loss_mw - mw_per_hz * deviation
        surplus += sum(each.power(step * STEP_S, frequency) for each in responses)
        unlimited = (surplus - 0.8 * converter * lagged) / (mass + 0.2 * converter)
        rocof = (surplus + min(max(mass * unlimited - surplus, -most_mw), most_mw)) / mass
        lagged += STEP_S * (rocof - lagged) / 0.1
        frequency.append(frequency[-1] + STEP_S * rocof)
    return np.array(frequency)
