// The blocks that turn each item into one item, each with its kernel.

#include <gnuradio/sumcomp/decoder.h>
#include <gnuradio/sumcomp/encoder.h>
#include <gnuradio/sumcomp/postprocessor.h>
#include <gnuradio/sumcomp/preprocessor.h>
#include <gnuradio/sumcomp/receiver.h>
#include <gnuradio/sumcomp/ring_quantizer.h>
#include <gnuradio/sumcomp/transmitter.h>

#include "controls.h"
#include "kernels/ends.h"
#include "kernels/require.h"
#include "stream_block.h"

namespace gr::sumcomp {
namespace {

template <typename Block, typename In, typename Out, typename Maker>
typename Block::sptr make_stream_block(const block_facts& facts, nomographic::sptr function,
                                       Maker make_kernel)
{
    return gnuradio::make_block_sptr<stream_block<Block, In, Out>>(facts, std::move(function),
                                                                   std::move(make_kernel));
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

auto receiver_kernels(ring_code::sptr code, int num_nodes, std::optional<soft_decision> soft)
{
    return [=](const nomographic::sptr& f) { return kernel::estimator(f, code, num_nodes, soft); };
}

class receiver_impl : public stream_block<receiver, gr_complex, float>
{
public:
    receiver_impl(nomographic::sptr function, ring_code::sptr code, int num_nodes,
                  std::optional<soft_decision> soft)
        : gr::sync_block("receiver", io_signature::make(1, 1, sizeof(gr_complex)),
                         io_signature::make(1, 1, sizeof(float))),
          stream_block({ "receiver", outside_sums, num_nodes }, std::move(function),
                       receiver_kernels(code, num_nodes, std::move(soft))),
          d_code(std::move(code)),
          d_num_nodes(num_nodes)
    {
    }

    void set_soft_decision(const soft_decision& soft)
    {
        set_kernel_maker(receiver_kernels(d_code, d_num_nodes, soft));
    }

private:
    const ring_code::sptr d_code;
    const int d_num_nodes;
};

} // namespace

preprocessor::sptr preprocessor::make(nomographic::sptr function, ring_code::sptr code,
                                      std::optional<int> node)
{
    return make_stream_block<preprocessor, float, int32_t>(
        { "preprocessor", "a reading is outside the function's range and is clamped" },
        given(function), [code = given(code), node](const nomographic::sptr& f) {
            return kernel::level_maker(*f, *code, node);
        });
}

encoder::sptr encoder::make(ring_code::sptr code)
{
    return make_stream_block<encoder, int32_t, gr_complex>(
        { "encoder", "the code lacks a value, and the nearest that it has is sent" }, nullptr,
        [code = given(code)](auto) {
            return [code](auto in, auto out, size_t n) { return code->encode(in, out, n); };
        });
}

ring_quantizer::sptr ring_quantizer::make(ring_code::sptr code, int num_nodes)
{
    return make_stream_block<ring_quantizer, gr_complex, gr_complex>(
        { "ring_quantizer", outside_sums, num_nodes }, nullptr,
        [d = given(code)->detector(num_nodes)](auto) {
            return [d](auto in, auto out, size_t n) { return d->quantize(in, out, n); };
        });
}

decoder::sptr decoder::make(ring_code::sptr code, int num_nodes)
{
    return make_stream_block<decoder, gr_complex, int32_t>(
        { "decoder", outside_sums, num_nodes }, nullptr,
        [d = given(code)->detector(num_nodes)](auto) {
            return [d](auto in, auto out, size_t n) { return d->decode(in, out, n); };
        });
}

postprocessor::sptr postprocessor::make(nomographic::sptr function, ring_code::sptr code,
                                        int num_nodes)
{
    return make_stream_block<postprocessor, int32_t, float>(
        { "postprocessor", "a sum is outside what the nodes can make and is clamped", num_nodes },
        given(function), [code = given(code), num_nodes](const nomographic::sptr& f) {
            return kernel::result_maker(*f, *code, num_nodes);
        });
}

transmitter::sptr transmitter::make(nomographic::sptr function, ring_code::sptr code,
                                    std::optional<int> node)
{
    return make_stream_block<transmitter, float, gr_complex>(
        { "transmitter", "a reading is outside the function's range, or falls on a value that the "
                         "code lacks, and is clamped" },
        given(function), [code = given(code), node](const nomographic::sptr& f) {
            return kernel::sender(f, code, node);
        });
}

receiver::sptr receiver::make(nomographic::sptr function, ring_code::sptr code, int num_nodes,
                              std::optional<soft_decision> soft)
{
    return gnuradio::make_block_sptr<receiver_impl>(given(function), given(code), num_nodes,
                                                    std::move(soft));
}

void set_soft_decision(receiver& block, const soft_decision& soft)
{
    dynamic_cast<receiver_impl&>(block).set_soft_decision(soft);
}

} // namespace gr::sumcomp
