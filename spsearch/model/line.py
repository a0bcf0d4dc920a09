from spsearch.model.lazy_vector import LazyTermVector

Line = LazyTermVector
