#include <algorithm>
#include <cstdint>

#include "bindings/common.hpp"
#include "search/grid.hpp"

namespace volcseis::bindings {

void register_search(py::module_& module) {
  py::class_<Volume>(module, "Volume")
      .def(py::init([](const Point& low, const Point& high, const Array<double>& ground) {
        require(ground.ndim() == 2, "the ground needs two dimensions");
        return Volume(low, high, view(ground), extent(ground, 0), extent(ground, 1));
      }))
      .def("ceiling", [](const Volume& volume, double east, double north) {
        return volume.ceiling(east, north).depth;
      });

  py::class_<Grid>(module, "Grid")
      .def(py::init<const Volume&, const std::array<std::size_t, 3>&>(),
           py::call_guard<py::gil_scoped_release>())
      .def("nodes",
           [](const Grid& grid) {
             auto result = allocate<double>({grid.nodes().size(), 3});
             std::ranges::copy(grid.nodes(), mutable_points(result).begin());
             return result;
           })
      .def("cells", [](const Grid& grid) {
        auto result = allocate<std::int32_t>({grid.cells().size()});
        std::ranges::copy(grid.cells(), result.mutable_data());
        return result;
      });
}

}  // namespace volcseis::bindings
