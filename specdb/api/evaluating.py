from specdb.api.base import LibraryBase


class Evaluating(LibraryBase):
    pass
