from specdb.api.base import LibraryBase


class Exporting(LibraryBase):
    pass
