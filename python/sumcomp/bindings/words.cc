#include "bindings.h"

#include "kernels/decoding.h"
#include "kernels/require.h"
#include "kernels/word_codec.h"

namespace gr::sumcomp::bindings {
namespace {

using kernel::open_key;
using kernel::word_codec;

/// A check_key, as Python holds it.
using point_and_pad = std::pair<uint64_t, uint64_t>;

kernel::check_key key_of(point_and_pad key) { return { key.first, key.second }; }

py::tuple encode(const word_codec& codec, const array<int64_t>& words, int64_t round,
                 int64_t first_block)
{
    const size_t blocks = words.size() / codec.block_words();
    kernel::require(words.size() % codec.block_words() == 0, "the words must fill whole blocks");
    array<sample> symbols(blocks * codec.block_symbols());
    sample* out = symbols.mutable_data();
    faults found;
    without_gil([&] {
        for (size_t i = 0; i < blocks; ++i)
            found +=
                codec.encode(words.data() + i * codec.block_words(),
                             open_key(round, first_block + i), out + i * codec.block_symbols());
    });
    return py::make_tuple(symbols, found.clamped);
}

py::tuple decode(const word_codec& codec, const array<sample>& samples, int num_nodes,
                 int64_t round, int64_t first_block)
{
    const size_t blocks = samples.size() / codec.block_symbols();
    kernel::require(samples.size() % codec.block_symbols() == 0, samples.size(),
                    " samples are not a whole number of blocks of ", codec.block_symbols());
    array<int64_t> sums(blocks * codec.block_words());
    array<int32_t> counts(blocks);
    int64_t* sum = sums.mutable_data();
    int32_t* count = counts.mutable_data();
    without_gil([&] {
        for (size_t i = 0; i < blocks; ++i)
            count[i] =
                codec.decode(samples.data() + i * codec.block_symbols(), num_nodes,
                             open_key(round, first_block + i), sum + i * codec.block_words());
    });
    return py::make_tuple(sums, counts);
}

array<sample> encode_blocks(const word_codec& codec, const array<int64_t>& words,
                            const std::vector<point_and_pad>& keys)
{
    kernel::require(size_t(words.size()) == keys.size() * codec.block_words(),
                    "the words must fill one block for each key");
    array<sample> symbols(keys.size() * codec.block_symbols());
    sample* out = symbols.mutable_data();
    without_gil([&] {
        for (size_t i = 0; i < keys.size(); ++i)
            codec.encode(words.data() + i * codec.block_words(), key_of(keys[i]),
                         out + i * codec.block_symbols());
    });
    return symbols;
}

void require_one_block(const word_codec& codec, const py::array& samples, int num_nodes)
{
    kernel::require(size_t(samples.size()) == codec.block_symbols() && num_nodes > 0,
                    "the samples must be one block, of at least one node");
}

std::optional<array<int64_t>> decode_block(const word_codec& codec, const array<sample>& samples,
                                           int num_nodes, point_and_pad key)
{
    require_one_block(codec, samples, num_nodes);
    array<int64_t> sums(codec.block_words());
    int64_t* out = sums.mutable_data();
    if (without_gil([&] { return codec.decode(samples.data(), num_nodes, key_of(key), out); }) !=
        num_nodes)
        return {};
    return sums;
}

bool rekey_block(const word_codec& codec, buffer samples, int num_nodes, point_and_pad from,
                 point_and_pad to)
{
    require_one_block(codec, samples, num_nodes);
    sample* block = samples.mutable_data();
    return without_gil([&] { return codec.rekey(block, num_nodes, key_of(from), key_of(to)); });
}

/// A decoding that keeps its arrays alive.
class array_decoding
{
public:
    /// The codec, each block's key, the blocks' samples, and any second chance for them.
    using run = std::tuple<word_codec, std::vector<point_and_pad>, array<sample>,
                           std::optional<array<sample>>>;

    array_decoding(std::vector<run> runs, int num_nodes, int threads) : d_runs(std::move(runs))
    {
        std::vector<kernel::decoding::block> blocks;
        for (const auto& [codec, keys, samples, second] : d_runs) {
            const size_t count = keys.size(), length = codec.block_symbols();
            kernel::require(size_t(samples.size()) == count * length &&
                                (!second || second->size() == samples.size()),
                            "the samples must be one block for each key");
            auto& [sums, passed] = d_results.emplace_back(
                array<int64_t>({ count, codec.block_words() }), array<bool>(count));
            for (size_t i = 0; i < count; ++i)
                blocks.push_back({ &codec, samples.data() + i * length,
                                   second ? second->data() + i * length : nullptr, key_of(keys[i]),
                                   sums.mutable_data(i), passed.mutable_data(i) });
        }
        d_decoding.emplace(std::move(blocks), num_nodes, threads);
    }

    bool is_busy() const { return d_decoding->is_busy(); }

    py::tuple finish()
    {
        const auto [start, end] = without_gil([&] { return d_decoding->finish(); });
        return py::make_tuple(start, end, d_results);
    }

private:
    const std::vector<run> d_runs;
    std::vector<std::pair<array<int64_t>, array<bool>>> d_results;
    std::optional<kernel::decoding> d_decoding; // last, so that its threads end before the arrays
};

} // namespace

void bind_words(py::module_& m)
{
    m.attr("INVALID_WORD") = word_codec::invalid_word;
    m.attr("CHECK_PRIME") = kernel::check_prime;
    m.def("open_key", [](int64_t round, int64_t block) {
        const auto [point, pad] = open_key(round, block);
        return point_and_pad(point, pad);
    });
    py::class_<word_codec>(m, "word_codec")
        .def(py::init<ring_code::sptr, int, bool, const std::string&, bool, int>(),
             "code"_a.none(false), "bits"_a, "signed"_a, "fec"_a, "check"_a, "block_words"_a)
        .def_property_readonly("block_words", &word_codec::block_words)
        .def_property_readonly("block_symbols", &word_codec::block_symbols)
        .def_property_readonly("word_symbols", &word_codec::word_symbols)
        .def("encode", &encode)
        .def("decode", &decode)
        .def("encode_blocks", &encode_blocks)
        .def("decode_block", &decode_block)
        .def("rekey_block", &rekey_block, "samples"_a.noconvert(), "num_nodes"_a, "old"_a, "new"_a);
    py::class_<array_decoding>(m, "decoding")
        .def(py::init<std::vector<array_decoding::run>, int, int>())
        .def_property_readonly("is_busy", &array_decoding::is_busy)
        .def("finish", &array_decoding::finish);
}

} // namespace gr::sumcomp::bindings
