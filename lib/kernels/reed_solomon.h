#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::sumcomp::kernel {

/// gr-fec's Reed-Solomon (255, 199) code. It is linear over GF(2), so the exclusive-or of the
/// nodes' codewords is a codeword.
namespace reed_solomon {

inline constexpr size_t data_bytes = 199, parity_bytes = 56, total_bytes = 255;

/// Fills in the parity at the end of a codeword.
void encode(uint8_t* codeword);
/// Mends up to 28 bytes in place. False if there were more to mend.
bool decode(uint8_t* codeword);

} // namespace reed_solomon
} // namespace gr::sumcomp::kernel
