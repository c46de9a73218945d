#pragma once

// Each side's whole work, for the blocks and the array calls alike.

#include "detector.h"
#include "levels.h"
#include "mapper.h"
#include "posterior.h"

namespace gr::sumcomp::kernel {

class sender
{
public:
    sender(nomographic::sptr function, ring_code::sptr code, std::optional<int> node);
    faults operator()(const float* readings, sample* symbols, size_t n) const;

private:
    nomographic::sptr d_function;
    ring_code::sptr d_code;
    level_maker d_levels;
};

class estimator
{
public:
    estimator(nomographic::sptr function, ring_code::sptr code, int num_nodes,
              const std::optional<soft_decision>& soft);
    faults operator()(const sample* samples, float* results, size_t n) const;

private:
    nomographic::sptr d_function;
    std::shared_ptr<const detector> d_detector;
    result_maker d_results;
    std::optional<posterior> d_posterior;
};

} // namespace gr::sumcomp::kernel
