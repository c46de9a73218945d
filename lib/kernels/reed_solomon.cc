#include "reed_solomon.h"

extern "C" {
#include <gnuradio/fec/rs.h>
}

#include <memory>

namespace gr::sumcomp::kernel::reed_solomon {
namespace {

void* tables()
{
    static const std::unique_ptr<void, void (*)(void*)> shared(
        init_rs_char(8, 0x11d, 1, 1, parity_bytes), free_rs_char);
    return shared.get();
}

} // namespace

void encode(uint8_t* codeword) { encode_rs_char(tables(), codeword, codeword + data_bytes); }

bool decode(uint8_t* codeword) { return decode_rs_char(tables(), codeword, nullptr, 0) >= 0; }

} // namespace gr::sumcomp::kernel::reed_solomon
