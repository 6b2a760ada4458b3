from core.tests.files.samples import read

from sabrlmm.calibration import calibrate
from sabrlmm.model import Grid


def test_an_ore_file_with_steep_long_smiles_reprices_in_simulation(shared_file):
    market = read(shared_file("files/ore_market_sabr_2024-03-19.csv").read_bytes()).market
    fit = calibrate(market, Grid.regular("30Y", "1Y", market)).fit
    assert fit.rms_error < 1e-4
    assert fit.max_error < 5e-4
