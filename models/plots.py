"""Draw the gallery's pictures: `python models/plots.py FOLDER`. Needs `.[plot,nonlinear]`."""

import sys
from pathlib import Path

import battery
import boilers
import facilities
import gas
import home
import job_shop
import minimum_fuel
import numpy as np
import portfolio
import pyomo.environ as pyo
import relu_network
import tariff
import total_variation
from matplotlib.figure import Figure


def values(variable):
    return [entry.value for entry in variable.values()]


def draw_battery(figure, m):
    top, bottom = figure.subplots(2, sharex=True)
    top.step(list(m.hours), battery.PRICE, where="mid", color="black")
    top.axhline(0, color="grey", linewidth=0.5)
    top.set(ylabel="price per MWh")
    bottom.bar(list(m.hours), values(m.flow), label="flow in (MW)")
    bottom.plot(list(m.hours), values(m.stored), color="tab:orange", label="stored (MWh)")
    bottom.set(xlabel="hour")
    figure.legend(loc="outside lower center", ncols=2)


def draw_home(figure, m):
    results, gap = home.solve(m)
    axes = figure.subplot_mosaic([["year", "year"], ["January", "June"]])
    days = np.array([home.SOLAR, values(m.pump)]).reshape(2, -1, 24).sum(axis=2)
    axes["year"].plot(days[0], color="goldenrod", linewidth=0.8, label="solar")
    axes["year"].plot(days[1], color="tab:red", linewidth=0.8, label="heat pump")
    proof = f"none is under {results.problem.lower_bound:.2f}, a gap of {gap:.2%}"
    axes["year"].set(title=f"A bill of {m.bill():.2f}; {proof}", xlabel="day", ylabel="kWh a day")
    for month, day in (("January", 20), ("June", 165)):
        hours = np.arange(24 * day, 24 * day + 72)
        axes[month].fill_between(hours - hours[0], home.SOLAR[hours], color="goldenrod", alpha=0.4)
        axes[month].bar(hours - hours[0], np.array(values(m.pump))[hours], color="tab:red")
        stored, label = np.array(values(m.stored))[hours], "in the battery" * (month == "June")
        axes[month].plot(stored, color="tab:blue", label=label)
        axes[month].set(xlabel=f"hour of three days in {month}", ylabel="kWh", ylim=(0, 8))
    figure.legend(loc="outside lower center", ncols=3)


def draw_facilities(figure, m):
    axes, r = figure.subplots(), m.clearance()
    for x, y in zip(values(m.x), values(m.y)):
        axes.fill([x - r, x, x + r, x], [y, y + r, y, y - r], alpha=0.15, color="tab:blue")
    axes.scatter(*zip(*facilities.TOWNS), color="black", marker="s", label="town")
    axes.scatter(values(m.x), values(m.y), label="depot and its clearance", clip_on=False)
    axes.set(xlim=(0, facilities.WIDTH), ylim=(0, facilities.HEIGHT), aspect="equal")
    figure.legend(loc="outside lower center", ncols=2)


def draw_total_variation(figure, m):
    axes = figure.subplots()
    axes.plot(total_variation.SIGNAL, ".", color="silver", label="signal")
    axes.plot(values(m.x), label="denoised")
    axes.legend()


def draw_tariff(figure, m):
    axes = figure.subplots()
    for supplier, (_, capacity, _) in tariff.SUPPLIERS.items():
        amounts, order = np.arange(0, capacity + 0.1, 0.5).tolist(), m.order[supplier].value
        bills = [pyo.value(tariff.bill(supplier, q)) for q in (*amounts, order)]
        (line,) = axes.plot(amounts, bills[:-1], label=supplier)
        axes.plot(order, bills[-1], "o", color=line.get_color())
    axes.set(xlabel="quantity", ylabel="bill")
    axes.legend()


def draw_job_shop(figure, m):
    axes = figure.subplots()
    for job, hours in job_shop.JOBS.items():
        starts = [m.start[job, machine].value for machine in hours]
        axes.barh(list(hours), list(hours.values()), left=starts, label=job, edgecolor="white")
    axes.set(xlabel="hour")
    figure.legend(loc="outside lower center", ncols=4)


def draw_relu_network(figure, m):
    axes, grid = figure.subplots(), np.linspace(-2, 2, 81)
    heights = [[relu_network.network(np.array([a, b]), np.maximum) for a in grid] for b in grid]
    figure.colorbar(axes.contourf(grid, grid, heights, 20), label="output")
    axes.plot(*values(m.x), "r*", markersize=14, clip_on=False)
    axes.set(aspect="equal")


def draw_portfolio(figure, m):
    axes, solver = figure.subplots(), pyo.SolverFactory("avp_sla")
    axes.plot(m.limit(), m.gain(), "o", color="black", zorder=3, label="the script's limit")
    for label, style in (("gross exposure fixed", "-"), ("gross exposure at most that", "--")):
        frontier = []
        for m.limit in np.linspace(0.15, 0.36, 43).tolist():
            results = solver.solve(m)
            if pyo.check_optimal_termination(results):
                frontier.append((m.limit(), m.gain()))
        axes.plot(*zip(*frontier), style, label=label)
        m.gross.set_value(m.gross.body <= portfolio.GROSS)
    axes.set(xlabel="risk limit", ylabel="expected return")
    axes.legend()


def draw_boilers(figure, m):
    (curves, day), below = figure.subplots(1, 2, width_ratios=(2, 3)), 0
    for name, (most, *_) in boilers.BOILERS.items():
        loads = np.linspace(boilers.LEAST_LOAD * most, most)
        heat = np.array([q.value for q in m.heat[name, :]])
        (line,) = curves.plot(loads, boilers.efficiency(name, loads))
        running = heat[heat > 1e-6]
        curves.plot(running, boilers.efficiency(name, running), "o", color=line.get_color())
        day.bar(list(m.periods), heat, bottom=below, label=f"{name} boiler")
        below = below + heat
    day.step(list(m.periods), boilers.DEMAND, where="mid", color="black", label="demand")
    curves.set(xlabel="heat (kWh)", ylabel="efficiency")
    day.set(xlabel="period", ylabel="kWh")
    figure.legend(loc="outside lower center", ncols=3)


def draw_gas(figure, m):
    axes = figure.subplots()
    places = [(0, 1), (6.2, 2), (1.5, 1), (3, 2), (3, 0), (4.6, 2), (4.6, 0)]
    place = dict(zip(m.squared_pressure, np.array(places)))
    for pipe, flow in m.flow.items():
        start, end = (place[node] for node in pipe[:: 1 if flow.value >= 0 else -1])
        color = "tab:red" if pipe in gas.NEW_PIPES else "grey"
        if not gas.is_built(m, pipe):
            axes.plot(*zip(start, end), ":", color=color, zorder=0)
            continue
        arrow = {"arrowstyle": "-|>", "lw": 0.5 + abs(flow.value) / 15, "color": color}
        arrow |= {"shrinkA": 18, "shrinkB": 18}
        axes.annotate("", end, start, arrowprops=arrow, in_layout=False)
        label = {"ha": "center", "va": "center", "bbox": {"color": "white", "pad": 1}}
        axes.text(*(start + end) / 2, f"{abs(flow.value):.0f}", **label)
    bar = np.sqrt(values(m.squared_pressure))
    nodes = axes.scatter(*zip(*places), c=bar, s=1300, cmap="Wistia", in_layout=False)
    for name, at in place.items():
        axes.text(*at, name, ha="center", va="center")
    figure.colorbar(nodes, label="pressure (bar)")
    axes.set(xlim=(-0.5, 6.7), ylim=(-0.3, 2.3), xticks=[], yticks=[], frame_on=False)


def draw_minimum_fuel(figure, m):
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(list(m.t), [m.speed[t].value for t in m.t])
    top.set(ylabel="speed")
    bottom.step(list(m.t), [m.thrust[t].value for t in m.t], color="tab:orange")
    bottom.set(xlabel="time", ylabel="thrust")


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    for script, draw in (
        (battery, draw_battery),
        (home, draw_home),
        (facilities, draw_facilities),
        (total_variation, draw_total_variation),
        (tariff, draw_tariff),
        (job_shop, draw_job_shop),
        (relu_network, draw_relu_network),
        (portfolio, draw_portfolio),
        (boilers, draw_boilers),
        (gas, draw_gas),
        (minimum_fuel, draw_minimum_fuel),
    ):
        model, figure = script.build(), Figure((7, 4), layout="constrained")
        solver = pyo.SolverFactory("avp_smooth" if script is minimum_fuel else "avp_sla")
        if script is not home:  # which is solved to a gap of its own
            pyo.assert_optimal_termination(solver.solve(model))
        draw(figure, model)
        figure.savefig(folder / f"{script.__name__}.png", dpi=90)
