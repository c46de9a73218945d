#pragma once

#include "buffers.h"

namespace gr::sumcomp::kernel {

constexpr int max_antennas = 4;

/**
 * Replaces the receive weights w, of unit norm, by ones that lift the weakest node at least as
 * high.
 *
 * The receiver hears w^H y, so node k's channel becomes w^H h_k, and the noise stays as it is. The
 * common level follows min_k w^H R_k w, where R_k is the mean of h_k h_k^H. This is the max-min
 * problem of multicast beamforming (Sidiropoulos, Davidson and Luo, IEEE Transactions on Signal
 * Processing 54, 2006).
 *
 * `covariances` holds each node's R_k, row by row.
 */
void improve_weights(const sample* covariances, size_t nodes, int antennas, sample* weights);

} // namespace gr::sumcomp::kernel
