#pragma once

#include <span>
#include <string>
#include <vector>

#include "sim/cluster/simulation.hpp"

namespace fawn::tools {

using Words = std::vector<std::string>;

class Scenario;

struct StepForm {
  /// Capitals stand for an argument, and `a|b` for a choice, which is passed as one too.
  std::string_view pattern;
  void (Scenario::*carry_out)(const Words&);
};
std::span<const StepForm> step_forms();

struct ScenarioStep {
  std::string text;
  const StepForm* form;
  Words arguments;
};

/// Carries out the steps of a script. One that does not get its way fails the simulation.
sim::Report run_scenario(sim::Simulation& simulation, const std::vector<ScenarioStep>& steps,
                         bool echo);

}  // namespace fawn::tools
