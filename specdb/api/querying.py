from specdb.api.base import LibraryBase


class Querying(LibraryBase):
    pass
