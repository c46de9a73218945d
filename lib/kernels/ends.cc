#include "ends.h"

namespace gr::sumcomp::kernel {

sender::sender(nomographic::sptr function, ring_code::sptr code, std::optional<int> node)
    : d_function(function), d_code(code), d_levels(*function, *code, node)
{
}

faults sender::operator()(const float* readings, sample* symbols, size_t n) const
{
    faults found;
    in_batches(n, [&](size_t first, size_t count) {
        int32_t values[batch_size];
        found += d_levels(readings + first, values, count);
        found.clamped += d_code->encode(values, symbols + first, count).clamped;
    });
    return found;
}

estimator::estimator(nomographic::sptr function, ring_code::sptr code, int num_nodes,
                     const std::optional<soft_decision>& soft)
    : d_function(function),
      d_detector(code->detector(num_nodes)),
      d_results(*function, *code, num_nodes)
{
    if (soft)
        d_posterior.emplace(*code, num_nodes, *soft, d_results);
}

faults estimator::operator()(const sample* samples, float* results, size_t n) const
{
    faults found;
    in_batches(n, [&](size_t first, size_t count) {
        int32_t sums[batch_size];
        found.clamped += d_detector->decode(samples + first, sums, count).clamped;
        found.invalid += d_results(sums, results + first, count).invalid;
    });
    if (d_posterior)
        d_posterior->refine(samples, results, n);
    return found;
}

} // namespace gr::sumcomp::kernel
