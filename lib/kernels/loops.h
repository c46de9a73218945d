#pragma once

// The per-sample loops. loops.cc is compiled once for each vector path, and all paths give
// the same bits. Complex buffers are passed as interleaved floats.

#include "shapes.h"

#include <gnuradio/sumcomp/faults.h>

#include <cstddef>

namespace gr::sumcomp::kernel {

/// value = first + round((curve((clamp(x) - centre) * slope) - origin) * gain)
struct level_params {
    shape curve;
    float low, high;
    float centre, centre_rest, slope; // centre + centre_rest is a double's worth
    float origin, gain, top;
    int32_t first;
};

/// result = offset + factor * curve((sum - pivot + rest) / divisor)
struct result_params {
    shape curve;
    int32_t least, greatest, pivot;
    float rest, divisor, factor, offset;
};

/// A code whose values run row by row over an upright rectangle.
struct raster_params {
    int32_t first, last;
    float width, shift_re, shift_im, step_re, step_im;
};

/// Samples to coordinates (u, v) on a reduced lattice basis, and on to values or points.
struct lattice_params {
    float u_re, u_im, u_rest, v_re, v_im, v_rest; // u = re * u_re + im * u_im + u_rest
    float skew, height;                           // the second basis vector over the first
    float u_min, u_max, v_min, v_max;
    uint32_t u_value, v_value, base_value; // modulo 2^32
    float re_u, re_v, im_u, im_v;          // back to the plane
    bool box;                              // the sums fill an upright rectangle
    const int32_t *row_first, *row_last;   // otherwise: where each row is sure to be full
};

struct random_key {
    uint32_t low, high;
};

/// The checks that update_checks does at once, and the most digits in each.
inline constexpr int check_lanes = 32, most_check_degree = 32;
/// A value's cost is minus the logarithm of its probability, in eighths of a nat, and up to an
/// offset that the values of a digit share. The most leaves room in a byte for a check's message.
inline constexpr uint8_t costs_in_a_nat = 8, most_cost = 191;

/// Where the beliefs in a digit of a check lie. A plane has a cost for each lane, twice over, so
/// that it can be read from any lane on.
struct check_edge {
    uint16_t planes[4]; ///< for each value that the digit may add to the check
    uint16_t turn;      ///< the lane to read from. The plane is written back from its start
};

struct loops {
    const char* name;
    faults (*to_levels)(const level_params&, const float* in, int32_t* out, size_t n);
    faults (*to_results)(const result_params&, const int32_t* in, float* out, size_t n);
    faults (*map_raster)(const raster_params&, const int32_t* in, float* out, size_t n);
    /// These two list in `unsure` the items that the caller must search; `invalid` counts them.
    faults (*nearest_values)(const lattice_params&, const float* in, int32_t* out, size_t n,
                             uint32_t* unsure);
    faults (*nearest_points)(const lattice_params&, const float* in, float* out, size_t n,
                             uint32_t* unsure);
    /// Adds the key's complex Gaussians from number `first` on; sigma is per real dimension.
    void (*add_noise)(random_key, uint64_t first, float sigma, float* inout, size_t n);
    /// Two random words for each of n counters, in two planes.
    void (*random_words)(random_key, uint64_t first, uint32_t* low, uint32_t* high, size_t n);
    /// Whole numbers from 0 to count - 1, all equally likely; count is at most 2^16.
    void (*random_integers)(random_key, uint32_t count, uint32_t* out, size_t n);
    /// Replaces each complex number by exp(2 pi i turns), where turns is its real part.
    void (*to_phasors)(float* inout, size_t n);
    /// out[t] = sum over k of in[k][t], and of in[t * k_count + k]. Both add in double.
    void (*add_ports)(const float* const* in, size_t k_count, float* out, size_t n);
    void (*add_rows)(const float* in, size_t k_count, float* out, size_t n);
    /// Makes NaN of each complex number that is not finite, and counts them.
    size_t (*mark_invalid)(float* inout, size_t n);
    /// How many of n real numbers are not within +-limit.
    size_t (*count_beyond)(const float* in, size_t n, float limit);
    void (*scale)(float* inout, size_t n, float factor_re, float factor_im);
    /// out[i] = the sum over t of taps[t] * in[i + t], for n complex numbers and real taps.
    void (*correlate)(const float* in, const float* taps, size_t num_taps, float* out, size_t n);
    /// One step of belief propagation, for checks whose `degree` digits add up to 0 modulo 4.
    /// `refunds` has four rows of lanes for each digit, which undo what the check has last told it.
    void (*update_checks)(const check_edge* edges, size_t degree, uint8_t* beliefs,
                          uint8_t* refunds);
};

extern const loops generic_loops, avx2_loops, neon_loops;

/// The path in use: the fastest that this processor has, or SUMCOMP_VECTOR_PATH if it names one.
const loops& active_loops();
/// The paths that this processor can run, slowest first, ending in a null pointer.
const loops* const* available_loops();
/// False if there is no such path here.
bool select_loops(const char* name);

} // namespace gr::sumcomp::kernel
