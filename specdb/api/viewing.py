from specdb.api.base import LibraryBase


class Viewing(LibraryBase):
    pass
