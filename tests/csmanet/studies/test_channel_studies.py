import numpy as np
import pytest

from csmanet.studies import bianchi, contention, line
from tests.support.channel_cases import cases


def rows_of(study, name):
    (table,) = (table for table in study.tables if table.name == name)
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows]


def test_the_printed_values_are_those_of_the_reference_cases():
    presets = [case for case in cases("collisions") if "preset" in case["model"]]
    assert len(presets) == 3
    for case in presets:
        preset, mbps = case["model"]["preset"], case["model"]["rate_mbps"]
        radio = bianchi.Radio(f"802.11{preset['standard']}", mbps, preset["eifs"])
        assert list(bianchi.NS3_TABLES[radio]) == case["expect"]["throughput_mbps"]


@pytest.mark.long
def test_dcf_matches_ns3s_tables_and_waits_and_bianchis_table():
    study = bianchi.study()
    tables = rows_of(study, "ns3-throughput")
    assert {row["channel"][:7] for row in tables} == {"802.11a", "802.11b", "802.11g"}
    for row in tables:
        assert row["measured"] == pytest.approx(row["ns-3's table"], rel=0.015), row
    for row in rows_of(study, "ns3-waits"):
        ours, theirs = (row[key] + row["DATA frame"] for key in ("measured wait", "ns-3's wait"))
        assert ours == pytest.approx(theirs, rel=0.05), row
    for row in rows_of(study, "bianchi-table-iii"):
        assert round(row["his formula"], 4) == row["printed"]
        assert row["measured"] == pytest.approx(row["printed"], rel=0.01)


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_three_policies_match_an_independent_simulation():
    study = contention.study()
    rows = rows_of(study, "throughput")
    # From a separate simulation of the same rules, and for DCF from ns-3's run of 50 nodes.
    adaptive = [31.38, 30.57, 30.28, 30.08, 29.93, 29.66]
    np.testing.assert_allclose([row[contention.ADAPTIVE] for row in rows], adaptive, rtol=0.005)
    idle_sense = [29.90, 29.53, 29.42, 29.30, 29.06, 28.88]
    np.testing.assert_allclose([row[contention.IDLE_SENSE] for row in rows], idle_sense, rtol=0.005)
    assert rows[4][contention.DCF] == pytest.approx(22.4, rel=0.015)
    for row in rows_of(study, "join-leave"):
        few, many = (rows[place][row["policy"]] for place in (1, 4))
        np.testing.assert_allclose(list(row.values())[1:], [few, many, few], rtol=0.02)
    assert all(0 < list(row.values())[1] < 0.02 for row in rows_of(study, "beside-dcf"))
    assert all(row["± 95%"] < 0.1 * row["mean"] for row in rows_of(study, "delay"))


@pytest.mark.long
def test_only_the_target_share_rule_is_fair_on_a_line():
    rows = rows_of(line.study(), "line-by-node")

    def shares(policy, column="measured"):
        return np.array([row[column] for row in rows if row["policy"] == policy], float)

    # Z_k = Z_(k−1) + σ·Z_(k−2), and node i has σ·Z_(i−2)·Z_(n−i−1)/Z_n.
    sigma, z = 0.2 * line.BACKOFF_RATE, {-1: 1, 0: 1}
    for k in range(1, 6):
        z[k] = z[k - 1] + sigma * z[k - 2]
    exact = [sigma * z[i - 2] * z[4 - i] / z[5] for i in range(1, 6)]
    np.testing.assert_allclose(shares(line.FIXED, "theory"), exact, rtol=1e-9)
    np.testing.assert_allclose(shares(line.FIXED), exact, atol=0.005)
    np.testing.assert_allclose(shares(line.TARGETED), line.TARGET, atol=0.002)
    proportional = shares(line.PROPORTIONAL)
    np.testing.assert_allclose(proportional, shares(line.PROPORTIONAL, "theory"), atol=0.01)
    assert shares(line.ADAPTIVE).min() < shares(line.FIXED).min() < proportional.min()
