// Paths a second of QuantLib's LogNormalFwdRateEuler on the paper's grid: evolution alone.
// Usage: quantlib_evolver FACTORS PATHS

#include <ql/models/marketmodels/browniangenerators/mtbrowniangenerator.hpp>
#include <ql/models/marketmodels/correlations/expcorrelations.hpp>
#include <ql/models/marketmodels/driftcomputation/lmmdriftcalculator.hpp>
#include <ql/models/marketmodels/evolutiondescription.hpp>
#include <ql/models/marketmodels/evolvers/lognormalfwdrateeuler.hpp>
#include <ql/models/marketmodels/models/flatvol.hpp>

#include <chrono>
#include <iostream>

using namespace QuantLib;

int main(int, char** arguments) {
    const Size rates = 29, factors = std::stoul(arguments[1]), paths = std::stoul(arguments[2]);
    std::vector<Time> times;
    for (Size i = 0; i <= rates; ++i) times.push_back(0.5 * (i + 1));
    const EvolutionDescription evolution(times);
    const auto model = ext::make_shared<FlatVol>(
        std::vector<Volatility>(rates, 0.3),
        ext::make_shared<ExponentialForwardCorrelation>(times, 0.0, 0.05), evolution, factors,
        std::vector<Rate>(rates, 0.013), std::vector<Spread>(rates, 0.0));
    LogNormalFwdRateEuler evolver(
        model, MTBrownianGeneratorFactory(1), moneyMarketMeasure(evolution));

    const auto started = std::chrono::steady_clock::now();
    for (Size path = 0; path < paths; ++path) {
        evolver.startNewPath();
        for (Size step = 0; step < evolution.numberOfSteps(); ++step) evolver.advanceStep();
    }
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - started;
    std::cout << paths / took.count() << "\n";
}
