// The optional tile layer.

// Leaflet drops every tile whenever a view is set without animation, which would flash on each zoom step.
const SteadyTiles = L.TileLayer.extend({
  getEvents() {
    const { viewprereset, ...events } = L.TileLayer.prototype.getEvents.call(this);
    return events;
  },
  // Leaflet throws on a placeholder that it does not know, and would take the whole map with it.
  getTileUrl(coordinates) {
    try {
      return L.TileLayer.prototype.getTileUrl.call(this, coordinates);
    } catch (error) {
      console.warn(`FOREMATCH_TILE_URL: ${error.message}`);
      return L.Util.emptyImageUrl;
    }
  },
});

export const tileLayer = (url) => new SteadyTiles(url, { maxNativeZoom: 19, maxZoom: 22 });
