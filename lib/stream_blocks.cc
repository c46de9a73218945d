// The blocks that turn each item into one item: a kernel, and the counting of its faults.

#include <gnuradio/sumcomp/decoder.h>
#include <gnuradio/sumcomp/encoder.h>
#include <gnuradio/sumcomp/postprocessor.h>
#include <gnuradio/sumcomp/preprocessor.h>
#include <gnuradio/sumcomp/receiver.h>
#include <gnuradio/sumcomp/ring_quantizer.h>
#include <gnuradio/sumcomp/transmitter.h>

#include "kernels/ends.h"
#include "kernels/require.h"

#include <gnuradio/io_signature.h>

namespace gr::sumcomp {
namespace {

template <typename Block, typename In, typename Out>
class stream_block : public Block
{
public:
    using kernel_type = std::function<faults(const In*, Out*, size_t)>;

    stream_block(const char* name, const char* clamp_cause, kernel_type kernel)
        : gr::sync_block(name, io_signature::make(1, 1, sizeof(In)),
                         io_signature::make(1, 1, sizeof(Out))),
          d_clamp_cause(clamp_cause),
          d_kernel(std::move(kernel))
    {
    }

    // These blocks cost less than the scheduler's wake-ups, so they want large buffers on both
    // sides. GNU Radio sizes those, between these two calls, to twice a block's alignment.
    bool check_topology(int, int) override
    {
        if (!this->output_multiple_set() && this->max_output_buffer(0) <= 0)
            this->set_alignment(1 << 14);
        return true;
    }

    bool start() override
    {
        if (!this->output_multiple_set())
            this->set_alignment(1);
        return true;
    }

    int work(int n, gr_vector_const_void_star& in, gr_vector_void_star& out) override
    {
        this->record(d_kernel(static_cast<const In*>(in[0]), static_cast<Out*>(out[0]), n),
                     d_clamp_cause);
        return n;
    }

private:
    const char* d_clamp_cause;
    kernel_type d_kernel;
};

template <typename Block, typename In, typename Out, typename Kernel>
typename Block::sptr make_stream_block(const char* name, const char* clamp_cause, Kernel kernel)
{
    return gnuradio::make_block_sptr<stream_block<Block, In, Out>>(name, clamp_cause,
                                                                   std::move(kernel));
}

template <typename T>
const std::shared_ptr<T>& given(const std::shared_ptr<T>& pointer)
{
    kernel::require(pointer != nullptr, "a block's code and function cannot be null");
    return pointer;
}

constexpr auto outside_sums =
    "a sample lies outside the sums that the nodes can make and is clamped, "
    "which noise does at times and a wrong num_nodes or gain does often";

} // namespace

preprocessor::sptr preprocessor::make(nomographic::sptr function, ring_code::sptr code,
                                      std::optional<int> node)
{
    const kernel::level_maker levels(*given(function), *given(code), node);
    return make_stream_block<preprocessor, float, int32_t>(
        "preprocessor", "a reading is outside the function's range and is clamped",
        [function, levels](auto in, auto out, size_t n) { return levels(in, out, n); });
}

encoder::sptr encoder::make(ring_code::sptr code)
{
    return make_stream_block<encoder, int32_t, gr_complex>(
        "encoder", "the code lacks a value, and the nearest that it has is sent",
        [code = given(code)](auto in, auto out, size_t n) { return code->encode(in, out, n); });
}

ring_quantizer::sptr ring_quantizer::make(ring_code::sptr code, int num_nodes)
{
    return make_stream_block<ring_quantizer, gr_complex, gr_complex>(
        "ring_quantizer", outside_sums,
        [d = given(code)->detector(num_nodes)](auto in, auto out, size_t n) {
            return d->quantize(in, out, n);
        });
}

decoder::sptr decoder::make(ring_code::sptr code, int num_nodes)
{
    return make_stream_block<decoder, gr_complex, int32_t>(
        "decoder", outside_sums,
        [d = given(code)->detector(num_nodes)](auto in, auto out, size_t n) {
            return d->decode(in, out, n);
        });
}

postprocessor::sptr postprocessor::make(nomographic::sptr function, ring_code::sptr code,
                                        int num_nodes)
{
    const kernel::result_maker results(*given(function), *given(code), num_nodes);
    return make_stream_block<postprocessor, int32_t, float>(
        "postprocessor", "a sum is outside what the nodes can make and is clamped",
        [function, results](auto in, auto out, size_t n) { return results(in, out, n); });
}

transmitter::sptr transmitter::make(nomographic::sptr function, ring_code::sptr code,
                                    std::optional<int> node)
{
    return make_stream_block<transmitter, float, gr_complex>(
        "transmitter",
        "a reading is outside the function's range, or falls on a value that the code lacks, and "
        "is clamped",
        kernel::sender(given(function), given(code), node));
}

receiver::sptr receiver::make(nomographic::sptr function, ring_code::sptr code, int num_nodes,
                              std::optional<soft_decision> soft)
{
    return make_stream_block<receiver, gr_complex, float>(
        "receiver", outside_sums, kernel::estimator(given(function), given(code), num_nodes, soft));
}

} // namespace gr::sumcomp
