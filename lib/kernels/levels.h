#pragma once

// A function on the levels of a code, for float32 streams. The function must outlive these.

#include "loops.h"
#include "recipe.h"

namespace gr::sumcomp::kernel {

class level_maker
{
public:
    level_maker(const nomographic& function, const ring_code& code, std::optional<int> node);
    faults operator()(const float* readings, int32_t* values, size_t n) const;

private:
    const recipe& d_recipe;
    int d_num_levels;
    level_params d_params;
};

class result_maker
{
public:
    result_maker(const nomographic& function, const ring_code& code, int num_nodes);
    faults operator()(const int32_t* sums, float* results, size_t n) const;

private:
    const recipe& d_recipe;
    int d_num_levels, d_num_nodes;
    double d_weight;
    bool d_in_double;
    result_params d_params;
};

} // namespace gr::sumcomp::kernel
